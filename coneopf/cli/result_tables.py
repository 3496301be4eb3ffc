"""A solution's tables as text. A new device's table appears without any change here."""

import numpy as np

from coneopf.cli.output import TextColumn, as_table, number
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array
from coneopf.results.tabular import labels
from coneopf.solution import Solution

LONGEST_WHOLE_TABLE = 50
ROWS_OF_A_LONG_TABLE = 20

_TITLES = {"gen": "Generators", "bus": "Buses", "branch": "Branches"}
_OTHER_TITLES = {
    "wind": "Wind farms",
    "hvdc": "HVDC links",
    "dc_bus": "DC buses",
    "dc_branch": "DC lines",
    "dc_gen": "DC generators",
    "vsc": "VSC stations",
    "statcom": "STATCOMs",
    "svc": "SVCs",
}
_LEADING_RESULTS = ("bus.vm", "bus.va", "bus.lmp", "bus.lmp_q")
# The summary gives the worst of each; JSON gives them all.
_DIAGNOSTICS = ("_mismatch", "_fictitious", "cone_gap", "loop_error")
_DECIMALS = {"pu": 4}


def table_names(solution: Solution) -> list[str]:
    """The tables that have rows and results: generators, buses, branches, then the rest."""
    with_results = {name.split(".")[0] for name in solution.units}
    present = [table for table in solution.network.tables if table in with_results]
    return [table for table in dict.fromkeys([*_TITLES, *present]) if table in present]


def label_names(network: Network, table: str) -> list[str]:
    """The input columns that tell a table's rows apart."""
    return [f"{table}.{column}" for column in labels(network, table)]


def render(solution: Solution, table: str, every_row: bool) -> str:
    network, units = solution.network, _printed_units(solution, table)
    if not units:
        return ""
    title = (_TITLES | _OTHER_TITLES).get(table, table)
    first = next(iter(units))
    rows = np.arange(len(solution[first]))
    if len(rows) > LONGEST_WHOLE_TABLE and not every_row:
        ranked, reason = _most_interesting(solution, first)
        title += f": {ROWS_OF_A_LONG_TABLE} of {len(rows)}, {reason} (--all shows every row)"
        rows = ranked[:ROWS_OF_A_LONG_TABLE]

    columns = []
    if "id" not in SCHEMAS[table].by_name:
        columns.append(TextColumn("row", [str(row + 1) for row in rows]))
    for name in label_names(network, table):
        align = "left" if name.endswith(".name") else "right"
        columns.append(TextColumn(name.split(".")[1], list(map(str, network[name][rows])), align))
    for name, unit in units.items():
        cells = [number(value, _DECIMALS.get(unit, 2)) for value in solution[name][rows]]
        columns.append(TextColumn(f"{name.split('.')[1]}\n{unit}", cells))
    return f"{title}\n{as_table(columns)}"


def _printed_units(solution: Solution, table: str) -> dict[str, str]:
    """Leaves out shadow prices, which are slow, empty columns, and what dc does not model."""
    units = solution.units
    return {
        name: units[name]
        for name in (*_LEADING_RESULTS, *units)
        if name.startswith(f"{table}.")
        and not name.startswith(f"{table}.mu_")
        and not name.endswith(_DIAGNOSTICS)
        and not (solution.formulation == "dc" and "MVAr" in units[name])
        and not np.isnan(solution[name]).all()
    }


def _most_interesting(solution: Solution, first_result: str) -> tuple[Array, str]:
    """Rows in order of interest, and what that order is."""
    table, column = first_result.split(".")
    if table == "bus":
        return _extreme_buses(solution)
    size = np.abs(solution[first_result])
    if table == "branch" and solution.branch.loading.any():
        return np.lexsort((-size, -solution.branch.loading)), "the most loaded"
    return np.argsort(-size, kind="stable"), f"those with the largest {column}"


def _extreme_buses(solution: Solution) -> tuple[Array, str]:
    bus, is_dc = solution.bus, solution.formulation == "dc"
    measures = {"prices": bus.lmp} | ({"angles": bus.va} if is_dc else {"voltages": bus.vm})
    # A bus that is out of service has no price, and nan sorts last.
    live = [np.where(np.isnan(bus.lmp), np.nan, values) for values in measures.values()]
    orders = [np.argsort(sign * values, kind="stable") for values in live for sign in (1, -1)]
    in_turn = np.column_stack(orders)[:ROWS_OF_A_LONG_TABLE].ravel()
    chosen = list(dict.fromkeys(in_turn))[:ROWS_OF_A_LONG_TABLE]
    return np.sort(chosen), f"those with the lowest and highest {' and '.join(measures)}"
