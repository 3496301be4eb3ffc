"""A solution's tables as text. A new device's table appears without any change here."""

from functools import partial

import numpy as np

from coneopf.api.solution import Solution
from coneopf.display import text_columns, text_table
from coneopf.network.schema import Array
from coneopf.output.axes import mean_over
from coneopf.results.access import ResultTable, shown_tables
from coneopf.results.tabular import titled

LONGEST_WHOLE_TABLE = 50
ROWS_OF_A_LONG_TABLE = 20


def rendered(solution: Solution, every_row: bool) -> list[str]:
    """There are none without a point."""
    titles = titled(shown_tables(solution))
    return [_render(solution, table, title, every_row) for table, title in titles.items()]


def _render(solution: Solution, table: str, title: str, every_row: bool) -> str:
    columns = ResultTable(solution, table)._listing(partial(mean_over, solution))
    headings = (heading.partition("\n")[0] for heading in columns)
    results = [name for heading in headings if (name := f"{table}.{heading}") in solution]
    if not results:
        return ""
    rows = columns["row"] - 1
    if solution._axes:
        title += f", as means over {' and '.join(f'{axis}s' for axis in solution._axes)}"
    if len(rows) > LONGEST_WHOLE_TABLE and not every_row:
        ranked, reason = _most_interesting(solution, results[0])
        title += f": {ROWS_OF_A_LONG_TABLE} of {len(rows)}, {reason} (--all shows every row)"
        rows = ranked[:ROWS_OF_A_LONG_TABLE]
    if "id" in columns:
        del columns["row"]
    return f"{title}\n{text_table(text_columns({n: v[rows] for n, v in columns.items()}))}"


def _most_interesting(solution: Solution, first_result: str) -> tuple[Array, str]:
    """Rows in order of interest, and what that order is."""
    table, column = first_result.split(".")
    if table == "bus":
        return _extreme_buses(solution)
    size = np.abs(mean_over(solution, first_result))
    if table == "branch" and (loading := mean_over(solution, "branch.loading")).any():
        return np.lexsort((-size, -loading)), "the most loaded"
    return np.argsort(-size, kind="stable"), f"those with the largest {column}"


def _extreme_buses(solution: Solution) -> tuple[Array, str]:
    title, name = ("angles", "bus.va") if solution.formulation == "dc" else ("voltages", "bus.vm")
    measures = {"prices": mean_over(solution, "bus.lmp"), title: mean_over(solution, name)}
    # A bus that is out of service has no price, and nan sorts last.
    live = [np.where(np.isnan(measures["prices"]), np.nan, v) for v in measures.values()]
    orders = [np.argsort(sign * values, kind="stable") for values in live for sign in (1, -1)]
    in_turn = np.column_stack(orders)[:ROWS_OF_A_LONG_TABLE].ravel()
    chosen = list(dict.fromkeys(in_turn))[:ROWS_OF_A_LONG_TABLE]
    return np.sort(chosen), f"those with the lowest and highest {' and '.join(measures)}"
