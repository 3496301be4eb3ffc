"""The tables that PowerModels and PowerModelsACDC add to a MATPOWER case.

PowerModelsACDC adds an SSSC's voltage at right angles to the reference bus's, which also moves the
magnitude a little. Its case5_sssc therefore costs 16,702 there and 16,700.3 here.
"""

import re
from functools import partial

import numpy as np

from coneopf.io.case_file import CaseFile, Columns, with_line
from coneopf.io.matlab import Field, Matrix
from coneopf.network.schema import Array, schema_of

# Columns in file order: coneopf's name, then other spellings that %column_names% may use.
_ENDS = ("from_bus f_bus", "to_bus t_bus")
_RATES = ("rate_a", "rate_b", "rate_c")
_SWITCH = (*_ENDS, "psw", "qsw", "state", "rate_a thermal_rating", "status")
_PST = (
    *(*_ENDS, "r pst_r br_r", "x pst_x br_x", "b pst_b br_b", *_RATES, "shift angle"),
    *("status pst_status", "shift_min angmin", "shift_max angmax"),
)
_SSSC = (
    *(*_ENDS, "r sssc_r br_r", "x sssc_x br_x", "b sssc_b br_b", *_RATES),
    *("status sssc_status", "vq_min", "vq_max"),
)
_STORAGE = (
    *("bus storage_bus", "ps", "qs", "initial energy", "emax energy_rating", "charge_rating"),
    *("pmax discharge_rating", "eta_charge charge_efficiency"),
    *("eta_discharge discharge_efficiency", "rating thermal_rating", "qmin", "qmax", "r", "x"),
    *("loss0 p_loss standby_loss", "q_loss", "status"),
)

_UNMODELLED = {
    "im": "induction machines",
    "tcsc": "thyristor-controlled series capacitors",
    "pfc": "DC power flow controllers",
    "dcswitch": "DC switches",
}
# Candidates for expansion, geomagnetic data, and further columns of the main tables.
_NO_FLOW = re.compile(r"(ne|gmd|bus|gen|branch|dcline)_.*|.*_ne|areas")
_BUS_COLUMN = re.compile(r"(.*_|[ft]|from|to)?bus(ac|dc)?(_i|_id)?")
_POWER_COLUMN = re.compile(r"[pq](ac|dc)?_?([dgs]|min|max|set|mw|mvar)?|[gb](s|min|max)")
# Columns by which PowerModelsMCDC gives each pole and the return conductor their own flow.
_CONDUCTOR_COLUMNS = {"conv_confi", "line_confi", "connect_at", "return_type"}


def add_extra_tables(case: CaseFile, tables: dict[str, Columns], lines: dict[str, Array]) -> None:
    """Add their equipment to the tables read so far, and refuse what else would carry flow."""
    if not len(lines["bus"]):
        return
    _limit_currents(case, tables["bus"], tables["branch"], len(lines["branch"]))
    compensators = partial(_compensators, bus=tables["bus"])
    for name, read in (("switch", _switches), ("pst", _shifters), ("sssc", compensators)):
        if count := len(at := case.table(name).lines):
            before = len(lines["branch"])
            tables["branch"] = _joined(tables["branch"], before, read(case), count)
            lines["branch"] = np.concatenate([lines["branch"], at])
            rows = f"rows {before + 1} to {before + count}" if count > 1 else f"row {before + 1}"
            case.notes.append(f"The {name} table is {rows} of branch.")
    if len(at := case.table("storage").lines):
        tables["storage"], lines["storage"] = _stores(case), at
    _refuse_other_equipment(case)


def _joined(branch: Columns, rows: int, added: Columns, new_rows: int) -> Columns:
    declared = schema_of("branch").by_name
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(count, declared[name].default)
                for part, count in ((branch, rows), (added, new_rows))
                if count
            ]
        )
        for name in {**branch, **added}
        if name in declared
    }


def _bus_limit(bus: Columns, column: str, ids: Array) -> Array:
    """An id that is no bus gets some other's limit, and is refused when the network is built."""
    order = np.argsort(bus["id"])
    return np.asarray(bus[column][order[np.searchsorted(bus["id"][order], ids) % len(order)]])


def _limit_currents(case: CaseFile, bus: Columns, branch: Columns, rows: int) -> None:
    """As in PowerModels, a rating is the power that its current carries at the highest voltage."""
    layout = ("rate_a c_rating_a", "rate_b c_rating_b", "rate_c c_rating_c")
    currents, at = case.columns("branch_currents", layout, required=1)
    if not len(at):
        return
    if len(at) != rows:
        raise case.error(
            case.fields["branch_currents"].line,
            f"branch_currents has {len(at)} rows, but branch has {rows}",
        )
    highest = np.maximum(*(_bus_limit(bus, "vmax", branch[end]) for end in ("from_bus", "to_bus")))
    for name, current in currents.items():
        for line in at[~(current >= 0)]:
            raise case.error(line, "a rating in branch_currents must be at least 0")
        rate = np.where(current > 0, current, np.inf) * highest
        tighter = (rate < branch[name]) | ((branch[name] == 0) & (rate < np.inf))
        branch[name] = np.where(tighter, rate, branch[name])
    case.notes.append(
        "branch_currents limits each rating to the MVA that its current carries at the higher "
        "vmax of the two ends. At a lower voltage, the current may pass its limit."
    )


def _switches(case: CaseFile) -> Columns:
    switch, at = case.columns("switch", _SWITCH, required=len(_SWITCH))
    for line in at[~np.isin(switch["state"], (0, 1))]:
        raise case.error(line, "the state of a switch must be 0 (open) or 1 (closed)")
    return {**switch, "x": np.zeros(len(at)), "status": switch["status"] * switch["state"]}


def _shifters(case: CaseFile) -> Columns:
    pst, _ = case.columns("pst", _PST, required=len(_PST))
    # The angle is only the last setting, and must not outlive a range of 0 to 0.
    return {**pst, "shift": np.clip(pst["shift"], pst["shift_min"], pst["shift_max"])}


def _compensators(case: CaseFile, bus: Columns) -> Columns:
    sssc, _ = case.columns("sssc", _SSSC, required=len(_SSSC))
    case.notes.append("Each sssc turns its from bus's voltage, and leaves its magnitude as it is.")
    # The quadrature voltage sets the limit. This range only encloses what it allows.
    lowest = _bus_limit(bus, "vmin", sssc["from_bus"]).clip(0.1, 1.0)
    low, high = (np.rad2deg(-sssc[end] / lowest).clip(-90, 90) for end in ("vq_max", "vq_min"))
    return {**sssc, "shift_min": low, "shift_max": high}


def _stores(case: CaseFile) -> Columns:
    # Older files have one standby loss in place of p_loss and q_loss.
    old = case.width("storage") == len(_STORAGE) - 1
    layout = [name for name in _STORAGE if not (old and name == "q_loss")]
    store, _ = case.columns("storage", layout, required=len(layout))
    if np.any(store["x"]) or np.any(store.get("q_loss", 0)):
        case.notes.append("Not used: x and q_loss of storage, which its converter makes up for.")
    if "time_elapsed" in case.fields and (hours := case.number("time_elapsed")) != 1:
        case.notes.append(
            f"Not used: time_elapsed. Storage runs for 1 hour, unless periods give hours={hours:g}."
        )
    own = {name: store[name] for name in store if name in schema_of("storage").by_name}
    # The file counts reactive power into the store.
    return own | {"pmin": -store["charge_rating"], "qmin": -store["qmax"], "qmax": -store["qmin"]}


def _refuse_other_equipment(case: CaseFile) -> None:
    for name, field in case.fields.items():
        if not _NO_FLOW.fullmatch(name) and (found := _CONDUCTOR_COLUMNS & {*field.column_names}):
            raise case.error(
                field.line,
                f"{name} describes separate conductors (column {min(found)}), "
                "which are not supported",
            )
    for name, field in case.untaken().items():
        if _NO_FLOW.fullmatch(name) or _all_off(field):
            continue
        if kind := _UNMODELLED.get(name) or _unknown_equipment(field):
            raise case.error(
                field.line,
                f"the {name} table holds {kind}, which cannot be modelled; "
                "remove the table to solve the case without them",
            )
    for name in ("load_flex", "load_extra"):
        if name in case.untaken() and len(case.table(name)):
            case.notes.append(
                f"Not used: {with_line(name, case.fields[name].line)}. "
                "Loads are served in full, unless shed_cost is given."
            )


def _unknown_equipment(field: Field) -> str:
    """One bus alone may only say where something is, as in a table of coordinates."""
    titles = [title.lower() for title in field.column_names]
    buses = [title for title in titles if _BUS_COLUMN.fullmatch(title)]
    powers = [title for title in titles if _POWER_COLUMN.fullmatch(title)]
    if len(buses) > 1 or (buses and powers):
        return f"unknown devices (columns {', '.join([*buses, *powers])})"
    return ""


def _all_off(field: Field) -> bool:
    flags = [k for k, title in enumerate(field.column_names) if title.lower().endswith("status")]
    if len(flags) != 1 or not isinstance(field.value, Matrix):
        return False
    entries = field.value.entries
    return entries.shape[1] == len(field.column_names) and not entries[:, flags[0]].any()
