"""The pieces of the page. Each takes plain text and returns HTML, so users' text stays text."""

import base64
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple
from warnings import catch_warnings, filterwarnings

from coneopf.extras import import_extra

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0; line-height: 1.2 }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; font-size: 13px }
img { display: block; max-width: 100%; margin: 1.5rem auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right; border-bottom: 1px solid #eee }
th { vertical-align: bottom }
.sheet { overflow-x: auto; margin: 1rem 0 }
.sheet td { white-space: nowrap; vertical-align: top }
.sheet .text, .sheet .long { text-align: left }
.sheet .long { white-space: normal; min-width: 12rem; overflow-wrap: anywhere }
.sheet .bar { min-width: 8rem; background: linear-gradient(#c6dbef, #c6dbef) no-repeat left }
dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(12rem, 1fr)); gap: .75rem }
dl div { border-left: 4px solid #0072b2; background: #f5f5f5; padding: .4rem .8rem }
dl .warn, p.warn { border-left: 4px solid #d55e00; background: #fdf1e7 }
p.warn { padding: .5rem .8rem }
dt, dd + dd, .aside { font-size: 13px; color: #555 }
dd { margin: 0 }
dt + dd { font-size: 20px }
details { margin-bottom: .75rem }
details td { white-space: nowrap }
summary { font-weight: 600; cursor: pointer; padding: .2rem 0 }
footer td + td { overflow-wrap: anywhere }
"""
_LONGEST_UNBROKEN = 30
Cell = str | float


class Card(NamedTuple):
    """A key figure. `warns` marks one that should give the reader pause."""

    title: str
    value: str
    detail: str = ""
    warns: bool = False


def amount(value: float) -> str:
    """Whole numbers from 1,000 up, and four digits below, down to the sixth decimal."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if abs(value) >= 999.95:
        return f"{value:,.0f}"
    return f"{float(f'{value:.4g}'):z.6f}".rstrip("0").rstrip(".")


def cards(shown: Iterable[Card]) -> str:
    items = (
        f"<div{' class=warn' * card.warns}><dt>{escape(card.title)}</dt>"
        f"<dd>{escape(card.value)}</dd><dd>{escape(card.detail)}</dd></div>"
        for card in shown
    )
    return f"<dl>{''.join(items)}</dl>"


def section(title: str, parts: Iterable[str]) -> str:
    """Nothing at all if it has no parts."""
    body = "\n".join(filter(None, parts))
    return f"<section><h2>{escape(title)}</h2>\n{body}</section>" if body else ""


def paragraph(text: str, kind: str = "") -> str:
    return f"<p{f' class={kind}' * bool(kind)}>{escape(text)}</p>"


def bullets(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def table(rows: Sequence[Mapping[str, Cell]], bar: str = "", headed: bool = True) -> str:
    """Rows by heading. Empty columns are left out, and the column `bar` is also drawn as bars."""

    def shown(value: Cell) -> str:
        return escape(value if isinstance(value, str) else amount(value))

    def cell(tag: str, heading: str, value: Cell) -> str:
        look = " class=text" if isinstance(rows[0][heading], str) else ""
        if tag == "td" and isinstance(value, str) and len(value) > _LONGEST_UNBROKEN:
            look = " class=long"
        if heading == bar and not isinstance(value, str) and value > 0:
            share = value / max(float(row[bar]) for row in rows)
            look = f' class=bar style="background-size:{share:.1%} 80%"'
        return f"<{tag}{look}>{shown(value)}</{tag}>"

    if not rows:
        return ""
    headings = [key for key in rows[0] if any(shown(row[key]) not in ("", "-") for row in rows)]
    lines = ["".join(cell("th", key, key) for key in headings)] * headed
    lines += ["".join(cell("td", key, row[key]) for key in headings) for row in rows]
    return f"<div class=sheet><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"


def image(figure: Any) -> str:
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
