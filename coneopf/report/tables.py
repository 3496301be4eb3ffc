"""The tables at the end of the page: every element's results, and the provenance."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from coneopf.api.solution import Solution
from coneopf.display import html_section, html_table
from coneopf.network.network import Network
from coneopf.output.axes import mean_over, named, scenario_sheet
from coneopf.output.sheets import Sheet, security_sheets
from coneopf.report.names import element_names, with_names
from coneopf.results.access import ResultTable, shown_tables
from coneopf.results.runs import Runs
from coneopf.results.tabular import titled

_MOST_ROWS, _UNFOLDED = 200, 15


def result_tables(result: Solution | Runs, names: list[str] | None) -> Iterator[str]:
    if isinstance(result, Solution) and "scenario" in result._axes:
        sheet = scenario_sheet(result, names)
        unfolded = len(sheet["scenario"]) <= _UNFOLDED
        yield html_section("Scenarios", html_table(sheet, _MOST_ROWS), unfolded)
    for name, sheet in security_sheets(result).items() if isinstance(result, Solution) else ():
        title = name.capitalize()
        if name == "outages" and result._axes:  # or the first period could fill the table
            title, matter = (
                "Outages that bind or break a limit",
                sheet["binding"] | sheet["violated"],
            )
            sheet = {column: values[matter] for column, values in sheet.items()}
        if len(sheet["outage"]):
            table = html_table(named(_with_names(result.network, sheet), names), _MOST_ROWS)
            yield html_section(title, table)
    over, mean = " and ".join(f"{axis}s" for axis in result._axes), partial(mean_over, result)
    if isinstance(result, Runs):  # these keep a line for each scenario and period
        over, mean = "samples", partial(result.mean)
    for table, name in titled(shown_tables(result)).items():
        columns = named(ResultTable(result, table)._listing(mean), names)
        own = np.array(element_names(result.network, table), dtype=object)[columns["row"] - 1]
        columns = {"name": own} | {key: values for key, values in columns.items() if key != "name"}
        title = f"{name}: means over {over}" if over else name
        yield html_section(title, html_table(columns, _MOST_ROWS))


def _with_names(network: Network, sheet: Sheet) -> Sheet:
    """Only the lines that will be shown are renamed."""
    renamed = {key: sheet[key].astype(object) for key in ("outage", "element") if key in sheet}
    for labels in renamed.values():
        labels[:_MOST_ROWS] = with_names(network, labels[:_MOST_ROWS])
    return sheet | renamed


def provenance_table(provenance: Mapping[str, Any]) -> str:
    rest = dict(provenance)
    rows = [(file["name"], f"SHA-256 {file['sha256']}") for file in rest.pop("inputs", ())]
    rows.append(("network as solved", f"SHA-256 {rest.pop('network_sha256')}"))
    versions = rest.pop("versions", {})
    rows += [(key, "none" if value is None else str(value)) for key, value in rest.items()]
    rows.append(("versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    items, values = np.array(rows).T
    return html_table({"Item": items, "Value": values}, len(rows))
