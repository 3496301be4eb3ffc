"""One HTML file for a study, with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from html import escape
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np

from coneopf.api.solution import Solution
from coneopf.display import html_section, html_table
from coneopf.extras import import_extra
from coneopf.io.atomic import replacing, require_free
from coneopf.output.axes import checked_names, mean_over, named, scenario_sheet
from coneopf.output.documents import explained, headline, origin
from coneopf.output.files import require_result
from coneopf.output.sheets import security_sheets
from coneopf.report.map_html import network_map
from coneopf.report.operation import plot_dispatch, plot_voltages
from coneopf.report.outages import plot_outages
from coneopf.report.uncertainty import plot_bounds, plot_box, plot_distribution
from coneopf.results.access import ResultTable, shown_tables
from coneopf.results.runs import Runs
from coneopf.results.tabular import titled

_MOST_ROWS, _UNFOLDED = 200, 15
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; font-size: 13px }
img { display: block; max-width: 100%; margin: 1.5rem auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; border-bottom: 1px solid #eee }
dl { display: flex; flex-wrap: wrap; gap: .75rem }
dl div { border-left: 4px solid #0072b2; background: #f5f5f5; padding: .4rem 1rem }
dl .warn { border-color: #d55e00 }
dt { font-size: 13px; color: #555 }
dd { margin: 0; font-size: 20px }
details { margin-bottom: .75rem }
summary { font-weight: 600; cursor: pointer; padding: .2rem 0 }
footer td + td { overflow-wrap: anywhere }
"""


def write_report(
    result: Solution | Runs,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    provenance: Mapping[str, Any] | None = None,
    findings: Mapping[str, object] | None = None,
    notes: Iterable[str] = (),
    figures: Iterable[Any] = (),
    overwrite: bool = False,
    scenario_names: Iterable[str] | None = None,
) -> None:
    """Write the summary, the plots that apply, the tables and the provenance.

    findings: further answers to print, such as {"validation": sol.validate(samples)}.
    notes, figures: your own sentences and matplotlib figures, which follow the report's.
    scenario_names: one for each scenario, to stand beside its number.
    """
    require_result(result)
    require_free(Path(path), overwrite)
    tables = list(_tables(result, checked_names(result, scenario_names)))
    network = result.network
    heading = escape(f"{network.name} ({result.formulation})" if title is None else title)
    texts = [*explained(result), *map(str, (findings or {}).values())]
    images = [_image(figure) for figure in chain(_figures(result), figures)]
    if result._has_point and ("bus.lmp" in result or "branch.loading" in result):
        images.insert(0, network_map(result))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title><style>{_STYLE}</style></head><body><h1>{heading}</h1>",
        _key_figures(result),
        *(f"<pre>{escape(text)}</pre>" for text in texts),
        *(f"<p>Note: {escape(note)}</p>" for note in (*network.notes, *notes)),
        *(["<h2>Plots</h2>", *images] if images else []),
        *(["<h2>Tables</h2>", *tables] if tables else []),
        f"<footer><h2>Provenance</h2>{_provenance(origin(network, provenance))}</footer>",
        "</body></html>\n",
    ]
    with replacing(Path(path)) as file:
        file.write("\n".join(parts).encode("utf-8", "backslashreplace"))


def _key_figures(result: Solution | Runs) -> str:
    """Each with whether it should give the reader pause."""
    head = headline(result)
    status, title, unit = str(head["status"]), "Objective", result.objective_unit
    if isinstance(result, Runs):
        status, title = f"{result.optimal.sum():,} of {len(result):,} optimal", "Mean objective"
    elif result.probability is not None:
        title = "Objective over the scenarios"
    shown = [("Status", status, head["status"] != "optimal")]
    if result._has_point:
        shown.append((title, f"{head['objective']:,.2f} {unit}", False))
    if isinstance(result, Solution) and result._has_point:
        check = result.check()
        miss = f"off by {max(check.mismatch_mw, check.mismatch_mvar):.3g} MVA"
        shown.append(("Exact equations", "met" if check.physical else miss, not check.physical))
    elif result._has_point:
        shown.append(("Exact equations", "not checked", False))
    security = result.security if isinstance(result, Solution) else None
    if security and security.outages and (result._has_point or security.violations):
        insecure = f"{len(security.insecure)} of {len(security.outages)}"
        shown.append(("Outages that break a limit", insecure, bool(security.insecure)))
    cards = (
        f"<div{' class=warn' * warn}><dt>{name}</dt><dd>{escape(value)}</dd></div>"
        for name, value, warn in shown
    )
    return f"<dl>{''.join(cards)}</dl>"


def _figures(result: Solution | Runs) -> Iterator[Any]:
    if result._has_point:
        if isinstance(result, Runs):
            yield plot_distribution(result)
        if "bus.vm" in result and result.formulation != "dc":
            yield plot_voltages(result)
    if isinstance(result, Solution):
        if "period" in result._axes and result._has_point:
            yield plot_dispatch(result)
        if result._axes and result.security and result.security.binding.any():
            yield plot_outages(result)
        if result.history:
            yield plot_bounds(result)
        if result.security and result.security.box:
            yield plot_box(result)


def _image(figure: Any) -> str:
    """As an image rather than inline, so that the figures' ids cannot clash."""
    svg = io.BytesIO()
    # Text stays text, so the browser finds the letters that matplotlib's own font lacks.
    with import_extra("matplotlib", "plot").rc_context({"svg.fonttype": "none"}), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    titles = (axes.get_title(side) for axes in figure.axes for side in ("left", "center"))
    title = escape(next(filter(None, titles), "Plot").replace(r"\$", "$"))
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{title}" src="data:image/svg+xml;base64,{data}">'


def _tables(result: Solution | Runs, names: list[str] | None) -> Iterator[str]:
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
            table = html_table(named(sheet, names), _MOST_ROWS)
            yield html_section(title, table, name == "violations")
    over, mean = " and ".join(f"{axis}s" for axis in result._axes), partial(mean_over, result)
    if isinstance(result, Runs):  # these keep a line for each scenario and period
        over, mean = "samples", partial(result.mean)
    for table, name in titled(shown_tables(result)).items():
        columns = named(ResultTable(result, table)._listing(mean), names)
        title = f"{name}: means over {over}" if over else name
        yield html_section(title, html_table(columns, _MOST_ROWS), len(columns["row"]) <= _UNFOLDED)


def _provenance(provenance: Mapping[str, Any]) -> str:
    rest = dict(provenance)
    rows = [(file["name"], f"SHA-256 {file['sha256']}") for file in rest.pop("inputs", ())]
    rows.append(("network as solved", f"SHA-256 {rest.pop('network_sha256')}"))
    versions = rest.pop("versions", {})
    rows += [(key, "none" if value is None else str(value)) for key, value in rest.items()]
    rows.append(("versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    items, values = np.array(rows).T
    return html_table({"Item": items, "Value": values}, len(rows))
