"""Build a Network from a MATPOWER case file. AC values stay as the file has them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import coneopf.devices  # noqa: F401  (registers the tables)
from coneopf.errors import InputError
from coneopf.io.case_file import CaseFile, Columns, NumericTable, with_line
from coneopf.io.case_parts import has_dc_grid, open_case, with_dc_part
from coneopf.io.dc_grids import read_dc_grids
from coneopf.io.extra_tables import add_extra_tables
from coneopf.io.matpower_costs import split_costs
from coneopf.io.matpower_labels import COORDINATES, add_coordinates, add_generator_labels
from coneopf.io.matpower_notes import differences_from_matpower
from coneopf.network.network import Network
from coneopf.network.schema import Array, schema_of

# Columns in file order: coneopf's name, then other spellings that %column_names% may use.
_BUS = (
    *("id bus_i", "type bus_type", "pd", "qd", "gs", "bs", "area bus_area", "vm", "va"),
    *("base_kv", "zone", "vmax", "vmin"),
)
_CAPABILITY = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")
_GEN = (
    *("bus gen_bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status gen_status"),
    *("pmax", "pmin", *_CAPABILITY),
)
_BRANCH = (
    *("from_bus f_bus", "to_bus t_bus", "r br_r", "x br_x", "b br_b", "rate_a", "rate_b"),
    *("rate_c", "tap ratio", "shift angle", "status br_status", "angmin", "angmax"),
)
_DCLINE = (
    *("from_bus f_bus", "to_bus t_bus", "status br_status", "pf", "pt", "qf", "qt", "vf", "vt"),
    *("pmin", "pmax", "qmin_from qminf", "qmax_from qmaxf", "qmin_to qmint", "qmax_to qmaxt"),
    *("loss0", "loss1"),
)

# Without these fields, the problem solved would not be the one that the file describes.
_UNSUPPORTED = {
    "user-defined constraints": ("A", "l", "u", "user_constraints"),
    "user-defined costs": ("N", "H", "Cw", "fparm"),
    "user-defined variables": ("z0", "zl", "zu"),
    "three-phase networks": ("bus3p", "buslink", "line3p", "xfmr3p", "load3p", "gen3p"),
}
_DESCRIPTIVE = ("areas",)


def read_matpower(path: Path, dc_path: Path | None = None) -> Network:
    case = open_case(path)
    if dc_path:
        _refuse_dc_part_alone(case)
        case = with_dc_part(case, open_case(dc_path))
    return build_network(case, path.stem)


def build_network(case: CaseFile, case_name: str) -> Network:
    source = case.source
    _refuse_unsupported(case)
    _refuse_dc_part_alone(case)
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in case.fields]:
        raise InputError(
            f"{source}: the file does not define {', '.join(missing)}; "
            "it is truncated or not a MATPOWER case"
        )
    base_mva = case.number("baseMVA")
    if not 0 < base_mva < np.inf:
        raise case.error(case.fields["baseMVA"].line, f"baseMVA must be positive, not {base_mva:g}")

    tables: dict[str, Columns] = {}
    lines: dict[str, Array] = {}
    # Without names, the columns after the thirteenth are results.
    bus_layout = (*_BUS, *COORDINATES) if case.fields["bus"].column_names else _BUS
    tables["bus"], lines["bus"] = case.columns("bus", bus_layout, required=13)
    tables["gen"], lines["gen"] = case.columns("gen", _GEN, required=10)
    tables["branch"], lines["branch"] = case.columns("branch", _BRANCH, required=11)
    link, lines["hvdc"] = case.columns("dcline", _DCLINE, required=17)
    tables["hvdc"] = {name: link[name] for name in link if name in schema_of("hvdc").by_name}
    _drop_version_1_results(case, tables["gen"], tables["branch"])
    _type_untyped_buses(case, tables["bus"])
    if "mbase" in tables["gen"]:  # pandapower exports NaN, and nothing depends on it
        tables["gen"]["mbase"] = _zero_for_nan(tables["gen"]["mbase"])
    if (names := case.labels("bus_name", len(lines["bus"]))) is not None:
        tables["bus"]["name"] = names
    add_coordinates(case, tables["bus"])
    add_generator_labels(case, tables["gen"])
    tables["cost_point"], lines["cost_point"] = _add_generator_costs(case, tables["gen"])
    _add_link_costs(case, tables["hvdc"])
    dc_tables, dc_lines = read_dc_grids(case, base_mva)
    tables |= dc_tables
    lines |= dc_lines
    add_extra_tables(case, tables, lines)
    _note_unused_fields(case)
    net = Network.from_tables(
        tables, base_mva=base_mva, name=case_name, source=source, lines=lines, notes=case.notes
    )
    return replace(net, _notes=(*case.notes, *differences_from_matpower(net)))


def _refuse_dc_part_alone(case: CaseFile) -> None:
    if "bus" not in case.fields and has_dc_grid(case.fields):
        raise case.error(
            0,
            "the file holds only a DC grid; give its AC case first and this file as dc_file "
            "(--dc-file on the command line)",
        )


def _zero_for_nan(values: Array) -> Array:
    return np.where(np.isnan(values), 0.0, values)


def _type_untyped_buses(case: CaseFile, bus: Columns) -> None:
    if count := np.count_nonzero(bus.get("type", 1) == 0):
        bus["type"] = np.where(bus["type"] == 0, 1, bus["type"])
        case.notes.append(f"bus, {count} of {len(bus['type'])} rows: type 0 is read as 1.")


def _refuse_unsupported(case: CaseFile) -> None:
    for name, field in case.untaken().items():
        for feature, names in _UNSUPPORTED.items():
            if name.partition(".")[0] in names:
                raise case.error(field.line, f"{feature} are not supported (field {name!r})")


def _drop_version_1_results(case: CaseFile, gen: Columns, branch: Columns) -> None:
    """Version 1 keeps results in the columns where version 2 has capability and angle limits.

    The widths decide, because files in the newer layout exist that call themselves version 1.
    """
    version = case.number("version") if "version" in case.fields else 1
    if version not in (1, 2):
        raise case.error(case.fields["version"].line, f"version {version:g} is neither 1 nor 2")
    if all(name in gen for name in _CAPABILITY):
        return
    dropped = [gen.pop(name) for name in _CAPABILITY if name in gen]
    if version == 2 and np.any(dropped):
        case.notes.append("Not used: the capability curves in gen, which need all six columns.")
    if version == 1 and not case.fields["branch"].column_names and case.width("branch") in (15, 17):
        del branch["angmin"], branch["angmax"]


def _add_generator_costs(case: CaseFile, gen: Columns) -> tuple[Columns, Array]:
    """Add the coefficients to `gen`; return the piecewise-linear points and their lines."""
    table, count = case.table("gencost"), len(gen.get("bus", ()))
    if not len(table):
        case.notes.append("The file has no generator costs.")
        return {}, table.lines
    if len(table) not in (count, 2 * count):
        raise case.error(
            case.fields["gencost"].line,
            f"gencost has {len(table)} rows, but {count} generators need {count}, "
            f"or {2 * count} with reactive costs",
        )
    points, lines = [], []
    for reactive, prefix in enumerate(("", "q")[: len(table) // count]):
        rows = slice(reactive * count, (reactive + 1) * count)
        half = NumericTable(table.entries[rows], table.lines[rows])
        costs = split_costs(case, half, "gen", gen["bus"])
        gen.update({prefix + name: values for name, values in costs.coefficients.items()})
        flag = np.full(len(costs.point_row), reactive)
        points.append([costs.point_row, costs.point_power, costs.point_cost, flag])
        lines.append(costs.point_line)
    gen["startup_cost"], gen["shutdown_cost"] = _zero_for_nan(table.entries[:count, 1:3]).T
    columns = dict(zip(("gen", "power", "cost", "reactive"), np.hstack(points), strict=True))
    return columns, np.concatenate(lines)


def _add_link_costs(case: CaseFile, link: Columns) -> None:
    table, count = case.table("dclinecost"), len(link.get("from_bus", ()))
    if not len(table):
        return
    if len(table) != count:
        raise case.error(
            case.fields["dclinecost"].line,
            f"dclinecost has {len(table)} rows, but dcline has {count}",
        )
    costs = split_costs(case, table, "dcline", link["from_bus"])
    if len(costs.point_line):
        raise case.error(
            costs.point_line[0], "the cost of a dcline must be a polynomial, not piecewise linear"
        )
    link.update(costs.coefficients)


def _note_unused_fields(case: CaseFile) -> None:
    first_lines: dict[str, int] = {}
    for name, field in case.untaken().items():
        if name not in _DESCRIPTIVE:
            first_lines.setdefault(name.partition(".")[0], field.line)
    if first_lines:
        places = ", ".join(with_line(name, line) for name, line in first_lines.items())
        case.notes.append(f"Not used: {places}.")
