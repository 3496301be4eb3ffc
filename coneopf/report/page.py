"""One HTML file for a study, with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coneopf.io.atomic import replacing, require_free
from coneopf.network.markup import html_section, html_table
from coneopf.network.network import Network
from coneopf.output.files import tables_of
from coneopf.report import canvas
from coneopf.report.grid import plot_network
from coneopf.report.operation import plot_dispatch, plot_voltages
from coneopf.report.uncertainty import plot_bounds, plot_box, plot_distribution, plot_wind_fit
from coneopf.results.check import is_diagnostic
from coneopf.results.runs import Runs
from coneopf.results.tabular import flatten, labels
from coneopf.solution import Solution
from coneopf.wind.fitting import Fit

_MOST_ROWS = 200
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; font-size: 13px }
img { display: block; max-width: 100%; margin: 1.5rem auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; border-bottom: 1px solid #eee }
summary { cursor: pointer; padding: .2rem 0 }
footer th, footer td { text-align: left }
footer td + td { overflow-wrap: anywhere }
"""


def write_report(
    path: Path,
    title: str,
    result: Solution | Runs,
    network: Network,
    provenance: Mapping[str, Any],
    samples: ArrayLike | None = None,
    fits: Mapping[str, Fit | tuple[Fit, ArrayLike]] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the summary, the plots that apply, the tables and the provenance.

    samples: the wind behind a chance constraint, in MW with shape (samples, farms).
    fits: for each site's name, its fit, alone or with the measured speeds.
    """
    require_free(Path(path), overwrite)
    images = [_image(figure) for figure in _figures(result, network, samples, fits or {})]
    tables = [_table(result, network, t) for t in tables_of(result) if canvas.has_point(result)]
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1><pre>{escape(str(result))}</pre>",
        *(f"<p>Note: {escape(note)}</p>" for note in network.notes),
        *(["<h2>Plots</h2>", *images] if images else []),
        *(["<h2>Tables</h2>", *tables] if tables else []),
        f"<footer><h2>Provenance</h2>{_provenance(provenance)}</footer></body></html>\n",
    ]
    with replacing(Path(path)) as file:
        file.write("\n".join(parts).encode("utf-8", "backslashreplace"))


def _figures(
    result: Solution | Runs,
    network: Network,
    samples: ArrayLike | None,
    fits: Mapping[str, Fit | tuple[Fit, ArrayLike]],
) -> Iterator[Any]:
    if canvas.has_point(result):
        if isinstance(result, Runs):
            yield plot_distribution(result)
        if "bus.lmp" in result or "branch.loading" in result:
            yield plot_network(result, network)
        # Under dc every voltage is 1.
        if "bus.vm" in result and (result["bus.vm"][np.isfinite(result["bus.vm"])] != 1).any():
            yield plot_voltages(result, network)
    if isinstance(result, Solution):
        if result._copies.hours and canvas.has_point(result):
            yield plot_dispatch(result)
        if result.history:
            yield plot_bounds(result)
        if result.security and result.security.box:
            yield plot_box(result, samples)
    for name, site in fits.items():
        fit, speeds = (site, None) if isinstance(site, Fit) else site
        yield plot_wind_fit(fit, speeds, name)


def _image(figure: Any) -> str:
    """As an image rather than inline, so that the figures' ids cannot clash."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    title = escape(figure.axes[0].get_title("left").replace(r"\$", "$"))
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{title}" src="data:image/svg+xml;base64,{data}">'


def _table(result: Solution | Runs, network: Network, table: str) -> str:
    columns = {
        f"{name.partition('.')[2]} ({unit})": canvas.mean(result, name)
        for name, unit in result.units.items()
        if name.startswith(f"{table}.") and not is_diagnostic(name)
    }
    over = " and ".join(f"{axis}s" for axis in result._axes)
    title = f"{table}: means over {over}" if over else table
    return html_section(title, flatten({**labels(network, table), **columns}, ()), _MOST_ROWS)


def _provenance(provenance: Mapping[str, Any]) -> str:
    rest = dict(provenance)
    rows = [(file["name"], f"SHA-256 {file['sha256']}") for file in rest.pop("inputs", ())]
    versions = rest.pop("versions", {})
    rows += [(key, "none" if value is None else str(value)) for key, value in rest.items()]
    rows.append(("versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    items, values = np.array(rows).T
    return html_table({"Item": items, "Value": values}, len(rows))
