"""The report's map. Pointing and zooming work by CSS alone, because the report has no scripts.

An SVG holds the picture. Over it lies an invisible HTML target for each bus and link, followed by
the paragraph that `map.css` shows while the target is pointed at.
"""

from collections.abc import Iterator
from html import escape
from importlib.resources import files

import numpy as np

from coneopf.api.solution import Solution
from coneopf.display import plain
from coneopf.network.schema import Array
from coneopf.report.map_content import (
    BANDS,
    BUS_KINDS,
    FULL,
    LINK_KINDS,
    NO_PRICE,
    PRICE_COLOURS,
    MapContent,
    map_content,
)
from coneopf.report.map_labels import labels
from coneopf.report.map_tips import bus_tips, link_tips
from coneopf.report.placement import WIDTH
from coneopf.results.runs import Runs

_ZOOMS, _MOST_UNZOOMED = (1, 3, 8), 30
# Each target takes about 130 bytes.
_MOST_BUSES, _MOST_LINKS = 3000, 4500
_CAPS = {"bus": "round", "dc_bus": "square"}
_OUTLINE = "#333"


def network_map(result: Solution | Runs) -> str:
    """A figure with its own style. A page can hold one."""
    content = map_content(result)
    zooms = _ZOOMS if len(content.buses.names) > _MOST_UNZOOMED else _ZOOMS[:1]
    style = files(__package__).joinpath("map.css").read_text("utf-8")
    sizes = f"--bus:{content.bus_size:.1f}px;--line:{content.line_width:.1f}px"
    parts = [
        f'<figure class="map" style="{sizes}"><style>{style}</style>',
        f"<header><b>{content.title}</b>{_zoom_buttons(zooms)}</header>",
        f'<div class="map-view" style="aspect-ratio:{WIDTH:g}/{content.height:.0f}">',
        '<div class="map-sheet">',
        *_picture(content),
        *_names(content, zooms),
        *_link_targets(result, content),
        *_bus_targets(result, content),
        "</div></div>",
        *_legend(content),
        f"<figcaption>{_caption(content)}</figcaption></figure>",
    ]
    return "\n".join(parts)


def _zoom_buttons(zooms: tuple[int, ...]) -> str:
    buttons = (
        f'<label><input type="radio" name="map-zoom" value="{zoom}"{" checked" * (zoom == 1)}>'
        f"{zoom}&times;</label>"
        for zoom in zooms
    )
    return f"<span>Zoom {''.join(buttons)}</span>" if len(zooms) > 1 else ""


def _picture(content: MapContent) -> Iterator[str]:
    """One path for all that look alike. A bus is a stroke of no length, so zoom keeps its size."""
    buses, links = content.buses, content.links
    box = f"0 0 {WIDTH * 10:.0f} {content.height * 10:.0f}"
    yield f'<svg viewBox="{box}" role="img" aria-label="{content.title}">'
    on_top = (links.band == FULL) & content.is_crowded
    yield from _lines(content, ~on_top)
    colours = content.bus_colours()
    for table in np.unique(buses.table):
        own = buses.table == table
        yield _dots(buses.points[own], _OUTLINE, table)
        for colour in np.unique(colours[own]):
            yield _dots(buses.points[own & (colours == colour)], colour, table)
    yield from _lines(content, on_top)
    yield "</svg>"


def _lines(content: MapContent, chosen: Array) -> Iterator[str]:
    links = content.links
    looks = zip(links.band[chosen].tolist(), links.table[chosen].tolist(), strict=True)
    for band, table in dict.fromkeys(looks):
        alike = content.routes((links.band == band) & (links.table == table))
        steps = "".join("M" + " ".join(map(str, _tenths(route).flat)) for route in alike)
        yield _line(steps, BANDS[band].colour, BANDS[band].width, table)


def _tenths(points: Array) -> Array:
    return np.asarray(np.rint(points * 10), dtype=int)


def _line(steps: str, colour: str, width: float, table: str) -> str:
    dashes = " ".join(f"{2 * length:g}" for length in LINK_KINDS[table].dashes)
    dashed = f' stroke-dasharray="{dashes}"' if dashes else ""
    return f'<path class="link" style="--width:{width}" stroke="{colour}"{dashed} d="{steps}"/>'


def _dots(points: Array, colour: str, table: str) -> str:
    steps = "".join(f"M{x} {y}h.1" for x, y in _tenths(points))
    kind = "rim" if colour == _OUTLINE else "dot"
    return f'<path class="{kind}" stroke="{colour}" stroke-linecap="{_CAPS[table]}" d="{steps}"/>'


def _at(point: Array, content: MapContent) -> str:
    return f"left:{point[0] / WIDTH:.2%};top:{point[1] / content.height:.2%}"


def _names(content: MapContent, zooms: tuple[int, ...]) -> Iterator[str]:
    for bus, text, side, zoom in labels(content, zooms):
        place = _at(content.buses.points[bus], content)
        yield f'<span class="{side} from-{zoom}" style="{place}">{escape(plain(text))}</span>'


def _tip(lines: list[str]) -> str:
    return "<p>" + "\n".join(escape(plain(line)) for line in lines) + "</p>"


def _link_targets(result: Solution | Runs, content: MapContent) -> Iterator[str]:
    links, names = content.links, content.buses.names
    tips = {
        table: link_tips(result, table, links.row[(links.table == table) & (links.loading >= 0)])
        for table in np.unique(links.table).tolist()
    }
    for link in range(len(links.row))[-_MOST_LINKS:]:
        table, row = str(links.table[link]), links.row[link]
        name, *figures = tips[table][row]
        # A label that was made up names the ends already. A converter's flow is into the AC grid.
        if table == "vsc" or result.network[f"{table}.name"][row]:
            ends = links.ends[link][:: -1 if table == "vsc" else 1]
            figures.insert(0, " to ".join(names[bus] for bus in ends))
        start, end = links.segments[link]
        along = complex(*(end - start))
        shape = f"width:{abs(along) / WIDTH:.2%};rotate:{np.angle(along, deg=True):.1f}deg"
        yield f'<i style="{_at(start, content)};{shape}"></i>{_tip([name, *figures])}'


def _bus_targets(result: Solution | Runs, content: MapContent) -> Iterator[str]:
    buses = content.buses
    tips = [tip for table in np.unique(buses.table).tolist() for tip in bus_tips(result, table)]
    known = buses.price[np.isfinite(buses.price)]
    unusual = np.nan_to_num(np.abs(buses.price - (np.median(known) if len(known) else 0.0)))
    for bus in np.sort(np.argsort(-unusual, kind="stable")[:_MOST_BUSES]):
        yield f'<b style="{_at(buses.points[bus], content)}"></b>{_tip(tips[bus])}'


def _legend(content: MapContent) -> Iterator[str]:
    def key(mark: str, text: str) -> str:
        return f'<span><svg width="30" height="16" aria-hidden="true">{mark}</svg>{text}</span>'

    def bus(colour: str, table: str) -> str:
        return "".join(_dots(np.array([[1.5, 0.8]]), fill, table) for fill in (_OUTLINE, colour))

    links, buses, stroke = content.links, content.buses, "M0 8H30"
    bands = [BANDS[band] for band in np.unique(links.band)]
    keys = [key(_line(stroke, colour, width, "branch"), text) for text, colour, width in bands]
    yield f'<div class="map-key">{"".join(keys)}</div>'
    keys = [key(_line(stroke, _OUTLINE, 1, t), LINK_KINDS[t].label) for t in np.unique(links.table)]
    keys += [key(bus("#fff", table), BUS_KINDS[table]) for table in np.unique(buses.table)]
    if np.isnan(buses.price).any():
        keys.append(key(bus(NO_PRICE, "bus"), "No price"))
    if len(steps := content.price_steps):
        low = f"{steps[0]:z,.2f}" + " or less" * bool((buses.price < steps[0]).any())
        high = f"{steps[-1]:z,.2f}" + " or more" * bool((buses.price > steps[-1]).any())
        ramp = "".join(f'<i style="background:{colour}"></i>' for colour in PRICE_COLOURS)
        keys.append(
            f"<span>Price ({escape(content.price_unit)}): {low}&ensp;{ramp}&ensp;{high}</span>"
        )
    yield f'<div class="map-key">{"".join(keys)}</div>'


def _caption(content: MapContent) -> str:
    sentences = ["Point at a bus or line for its name and figures."]
    if len(content.buses.names) > _MOST_BUSES or len(content.links.row) > _MOST_LINKS:
        sentences.append(
            f"To keep the file small, this works for the {_MOST_LINKS:,} most loaded lines and the "
            f"{_MOST_BUSES:,} buses whose prices are furthest from the median."
        )
    if content.located:
        sentences.append(
            "Buses are at the case's coordinates, moved apart where they would overlap. "
            "Any without coordinates are beside their neighbours."
        )
    else:
        sentences.append("Positions follow the connections, as the case lacks coordinates.")
    return " ".join(sentences)
