"""The DC-grid tables of MatACDC, PowerModelsACDC and PGLib-HVDC, with PowerModelsACDC's meaning.

Without %column_names%, the width tells the layout. `busdc` has 8 columns, or MatACDC's 9 with the
AC bus second. `convdc` has 34, or MatACDC's 20 or 24. LossB in kV becomes loss_i = LossB / (sqrt(3)
basekVac), and LossCinv in ohms becomes loss_i2 = LossCinv baseMVA / (3 basekVac^2).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coneopf.io import lcc_rows
from coneopf.io.case_file import CaseFile, Columns
from coneopf.network.schema import Array

# Columns in file order. The converter's AC bus is in MatACDC's bus table.
BUS = "busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"
_MATACDC_BUS = "busdc_i busac_i grid Pdc Vdc basekVdc Vdcmax Vdcmin Cdc"
_LIMITS_AND_LOSSES = "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv"
_DROOP = "droop Pdcset Vdcset dVdcset"
# Our own column, which only `%column_names%` can bring in: the converter's rating in MVA.
RATING = "Sacmax"
CONVERTER = (
    "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter "
    f"rc xc reactor {_LIMITS_AND_LOSSES} {_DROOP} Pacmax Pacmin Qacmax Qacmin {RATING}"
)
_MATACDC_CONVERTER = (
    f"busdc_i type_dc type_ac P_g Q_g Vtar rtf xtf bf rc xc {_LIMITS_AND_LOSSES} {_DROOP}"
)
BRANCH = "fbusdc tbusdc r l c rateA rateB rateC status"
GEN = "gen_bus pg pmax pmin gen_status quadratic_cost linear_cost idle_cost"

# The file's name for each of our columns.
GEN_COSTS = {"c2": "quadratic_cost", "c1": "linear_cost", "c0": "idle_cost"}
# The file limits the power that the converter draws from the AC side, so these change sign.
POWER_LIMITS = {"pmin": "Pacmax", "pmax": "Pacmin", "qmin": "Qacmax", "qmax": "Qacmin"}

_CONVERTER_NEEDS = "busdc_i rtf xtf bf rc xc basekVac Vmmax Vmmin Imax LossA LossB LossCinv"
_CONVERTER_DEFAULTS = {
    **dict.fromkeys(("transformer", "tm", "filter", "reactor", "status"), 1.0),
    **dict.fromkeys(("Pacmax", "Qacmax"), np.inf),
    **dict.fromkeys(("Pacmin", "Qacmin"), -np.inf),
    "islcc": 0.0,
}


@dataclass(frozen=True)
class _Table:
    """A table under the file's own column names."""

    case: CaseFile
    name: str
    columns: Columns
    lines: Array

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    def get(self, column: str, default: float) -> Array:
        return self.columns.get(column, np.full(len(self), default))

    def refuse(self, faulty: Array, cause: str) -> None:
        for row in np.flatnonzero(faulty):
            raise self.case.error(self.lines[row], f"{self.name} row {row + 1} {cause}")

    def note(self, affected: Array, choice: str) -> None:
        if affected.any():
            self.case.notes.append(f"{self.name}, {affected.sum()} of {len(self)} rows: {choice}.")


def read_dc_grids(case: CaseFile, base_mva: float) -> tuple[dict[str, Columns], dict[str, Array]]:
    """The tables that have rows, and the line of each row."""
    bus_name, converter_name = _field(case, "busdc", "dcbus"), _field(case, "convdc", "dcconv")
    bus_layout, converter_layout = _layouts(case, bus_name, converter_name)
    bus = _read(case, bus_name, bus_layout, "busdc_i Vdcmax Vdcmin")
    converter = _read(case, converter_name, converter_layout, _CONVERTER_NEEDS)
    branch = _read(case, _field(case, "branchdc", "dcbranch"), BRANCH, "fbusdc tbusdc r rateA")
    gen = _read(case, _field(case, "gendc", "dcgen"), GEN, "gen_bus pmax pmin")

    branch = _without_loose_rows(branch, bus, ("fbusdc", "tbusdc"), "status")
    converter = _without_loose_rows(converter, bus, ("busdc_i",), "status")
    gen = _without_loose_rows(gen, bus, ("gen_bus",), "gen_status")

    tables: dict[str, Columns] = {}
    if len(bus):
        tables["dc_bus"] = _buses(bus)
    if len(branch):
        tables["dc_branch"] = _branches(branch, base_mva)
    if len(gen):
        tables["dc_gen"] = _generators(gen)
    if len(converter):
        tables["vsc"] = _stations(converter, _ac_buses(converter, bus), base_mva)
    sources = {"dc_bus": bus, "dc_branch": branch, "dc_gen": gen, "vsc": converter}
    return tables, {name: sources[name].lines for name in tables}


def _without_loose_rows(table: _Table, bus: _Table, ends: Sequence[str], status: str) -> _Table:
    """A back-to-back station has no DC line, but MatACDC's format needs a row for one."""
    if not len(table):
        return table
    attached = np.all([np.isin(table[end], bus.get("busdc_i", 0.0)) for end in ends], axis=0)
    loose = (table.get(status, 1.0) <= 0) & ~attached
    table.note(loose, "left out, being out of service and on a DC bus that does not exist")
    columns = {name: values[~loose] for name, values in table.columns.items()}
    return _Table(table.case, table.name, columns, table.lines[~loose])


def _field(case: CaseFile, *spellings: str) -> str:
    """The spelling under which the file has numbers."""
    given = [name for name in spellings if len(case.table(name))]
    if len(given) > 1:
        raise case.error(
            case.fields[given[1]].line, f"{' and '.join(given)} mean the same; keep only one"
        )
    return given[0] if given else spellings[0]


def _unnamed_width(case: CaseFile, name: str) -> int:
    """The width of a table that has rows but no column names, or else 0."""
    return case.width(name) if name in case.fields and not case.fields[name].column_names else 0


def _layouts(case: CaseFile, bus: str, converter: str) -> tuple[str, str]:
    """Without column names only the widths tell the two formats apart, so no other is guessed."""
    bus_width, converter_width = _unnamed_width(case, bus), _unnamed_width(case, converter)
    bus_widths, converter_widths = (0, 8, 9), (0, 20, 24, 34)
    for name, width, known, expected in (
        (bus, bus_width, bus_widths, "8 (PowerModelsACDC) or 9 (MatACDC)"),
        (converter, converter_width, converter_widths, "34 (PowerModelsACDC), 20 or 24 (MatACDC)"),
    ):
        if width not in known:
            raise case.error(
                case.fields[name].line,
                f"{name} has {width} columns; without %column_names% it needs {expected}",
            )
    matacdc = converter_width in (20, 24)
    # A ninth column may be an area, and MatACDC's results also make 34 converter columns.
    if bus_width == 9 and not matacdc:
        raise case.error(
            case.fields[bus].line,
            f"{bus} has MatACDC's 9 columns, but {converter} has not its 20 or 24; "
            "name the columns with %column_names%",
        )
    return (
        BUS if bus_width == 8 else _MATACDC_BUS,
        _MATACDC_CONVERTER if matacdc else CONVERTER,
    )


def _read(case: CaseFile, name: str, layout: str, needed: str) -> _Table:
    if layout == GEN and _unnamed_width(case, name):
        raise case.error(case.fields[name].line, f"{name} needs %column_names%, such as: {GEN}")
    table = _Table(case, name, *case.columns(name, layout.split(), required=0))
    if len(table):
        _require(table, needed.split())
    return table


def _require(table: _Table, needed: Sequence[str]) -> None:
    if missing := [column for column in needed if column not in table.columns]:
        line = table.case.fields[table.name].line
        raise table.case.error(line, f"the {table.name} table lacks {', '.join(missing)}")


def _own_base(case: CaseFile, name: str, base_mva: float) -> float:
    """MatACDC has one MVA base for its stations and one for its lines."""
    base = case.number(name) if name in case.fields else base_mva
    if not 0 < base < np.inf:
        raise case.error(case.fields[name].line, f"{name} must be positive, not {base:g}")
    return base


def _buses(bus: _Table) -> Columns:
    load = bus.get("Pdc", 0.0)
    if "busac_i" in bus.columns:
        bus.note(load != 0, "Pdc is a power flow result in MatACDC, and is not taken as a load")
        load = np.zeros(len(bus))
    return {
        "id": bus["busdc_i"],
        "pd": load,
        "vmin": bus["Vdcmin"],
        "vmax": bus["Vdcmax"],
        "base_kv": bus.get("basekVdc", 0.0),
    }


def _poles(case: CaseFile) -> float:
    name = _field(case, "dcpol", "pol")
    if name not in case.fields:
        case.notes.append("The file has no dcpol, so its DC lines are taken as bipolar.")
        return 2
    poles = case.number(name)
    if poles not in (1, 2):
        raise case.error(case.fields[name].line, f"{name} must be 1 or 2, not {poles:g}")
    return poles


def _branches(branch: _Table, base_mva: float) -> Columns:
    poles = _poles(branch.case)
    # The file's flow is poles * v * (v - v') / r and the device's poles^2 * v * (v - v') / r.
    r = branch["r"] * poles * (base_mva / _own_base(branch.case, "baseMVAdc", base_mva))
    return {
        "from_bus": branch["fbusdc"],
        "to_bus": branch["tbusdc"],
        "r": r,
        "poles": np.full(len(branch), poles),
        "rate_a": branch["rateA"],
        "status": branch.get("status", 1.0),
    }


def _generators(gen: _Table) -> Columns:
    if gen.columns.keys().isdisjoint(GEN_COSTS.values()):
        gen.case.notes.append(f"{gen.name} has no cost columns, so its power is free.")
    return {
        "bus": gen["gen_bus"],
        "pmin": gen["pmin"],
        "pmax": gen["pmax"],
        "status": gen.get("gen_status", 1.0),
        **{name: gen.get(column, 0.0) for name, column in GEN_COSTS.items()},
    }


def _ac_buses(converter: _Table, bus: _Table) -> Array:
    if "busac_i" in converter.columns or "busac_i" not in bus.columns:
        _require(converter, ["busac_i"])
        return converter["busac_i"]
    ac_bus = dict(zip(bus["busdc_i"], bus["busac_i"], strict=True))
    converter.refuse(
        ~np.isin(converter["busdc_i"], bus["busdc_i"]), f"is on a DC bus that {bus.name} lacks"
    )
    return np.array([ac_bus[dc_bus] for dc_bus in converter["busdc_i"]])


def _stations(table: _Table, ac_bus: Array, base_mva: float) -> Columns:
    given = {name: table.get(name, value) for name, value in _CONVERTER_DEFAULTS.items()}
    on = given["status"] > 0
    for flag in ("islcc", "transformer", "filter", "reactor"):
        table.refuse(on & ~np.isin(given[flag], (0, 1)), f"must have 0 or 1 as {flag}")
    lcc = given["islcc"] == 1
    unrated = np.isinf(given["Pacmin"]) | np.isinf(given["Pacmax"])
    table.refuse(on & lcc & unrated, "is line-commutated, and needs a finite Pacmin and Pacmax")
    table.note(on & lcc, lcc_rows.MEANING)
    table.note(~on & lcc, "out of service and line-commutated; if switched on, it is a VSC")
    table.note(on, "control modes, set-points and droop are not used; the set-points are free")

    own_base = _own_base(table.case, "baseMVAac", base_mva)
    rebase = base_mva / own_base
    transformer, reactor = given["transformer"] == 1, given["reactor"] == 1
    stations = {
        "bus": ac_bus,
        "dc_bus": table["busdc_i"],
        "r": np.where(reactor, table["rc"] * rebase, 0.0),
        "x": np.where(reactor, table["xc"] * rebase, 0.0),
        "b_filter": np.where(given["filter"] == 1, table["bf"] / rebase, 0.0),
        "r_transformer": np.where(transformer, table["rtf"] * rebase, 0.0),
        "x_transformer": np.where(transformer, table["xtf"] * rebase, 0.0),
        "tap": np.where(transformer & (given["tm"] != 0), given["tm"], 1.0),
        "vmin": table["Vmmin"],
        "vmax": table["Vmmax"],
        **{name: -given[column] for name, column in POWER_LIMITS.items()},
        "rating": table.get(RATING, 0.0),
        "imax": _current_limit(table, on, own_base),
        "ac_kv": table["basekVac"],
        **_losses(table, on, base_mva),
        "status": given["status"],
    }
    return lcc_rows.line_commutated(stations, on & lcc)


def least_current_limit(columns: Columns) -> Array:
    """Many files keep a placeholder Imax that would cut off most of the P and Q range."""
    p, q = (
        np.maximum(*(np.abs(columns.get(power + side, 0.0)) for side in ("max", "min")))
        for power in ("Pac", "Qac")
    )
    return np.asarray(np.hypot(p, q))


def _current_limit(table: _Table, on: Array, base_mva: float) -> Array:
    imax, rating = table["Imax"] * base_mva, least_current_limit(table.columns)
    table.note(
        on & (imax < rating), "Imax is raised to the MVA rating that Pac and Qac limits give"
    )
    return np.asarray(np.maximum(imax, rating))


def _losses(table: _Table, on: Array, base_mva: float) -> Columns:
    """The file's loss in MW is LossA + LossB I + LossC I^2, with I in kA."""
    kv, linear, quadratic = table["basekVac"], table["LossB"], table["LossCinv"]
    table.refuse(
        on & ~(kv > 0) & ((linear != 0) | (quadratic != 0)),
        "needs a positive basekVac to convert LossB and LossCinv",
    )
    if "LossCrec" in table.columns:
        table.note(
            on & (table["LossCrec"] != quadratic), "LossCinv replaces LossCrec when rectifying"
        )
    ka_per_mva = np.divide(1.0, np.sqrt(3) * kv, out=np.zeros(len(table)), where=kv > 0)
    return {
        "loss0": table["LossA"],
        "loss_i": linear * ka_per_mva,
        "loss_i2": quadratic * ka_per_mva**2 * base_mva,
    }
