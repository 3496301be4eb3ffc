"""Chooses the buses that a map names, and where each name has room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coneopf.network.schema import Array
from coneopf.report.map_content import FULL, MapContent
from coneopf.report.placement import WIDTH

_MOST_CONGESTED, _LONGEST = 100, 18
# In pixels.
_SMALL_LETTER, _LETTER, _LINE = 6.3, 7.8, 13.0
SIDES = {"above": (0, -1), "below": (0, 1), "right": (1, 0), "left": (-1, 0)}


class Label(NamedTuple):
    bus: int
    text: str
    side: str
    # The least magnification at which it has room.
    zoom: int


def labels(content: MapContent, zooms: Sequence[int] = (1,)) -> list[Label]:
    """Every bus of a small case. A crowded map names the ends of congested lines, once zoomed.

    A name that would cover a name, a bus or a congested line waits for a greater zoom, or is left
    out. Of the sides that are free, it takes the one with the fewest lines.
    """
    buses, links = content.buses, content.links
    wanted = links.ends[links.band == FULL][::-1].ravel()[:_MOST_CONGESTED].tolist()
    if content.is_crowded:
        zooms = [zoom for zoom in zooms if zoom > 1]
    else:
        wanted += range(len(buses.names))
    on_lines = np.linspace(links.segments[:, 0], links.segments[:, 1], 30, axis=1)
    on_full = on_lines[links.band == FULL].reshape(-1, 2)
    on_lines = on_full if content.is_crowded else on_lines.reshape(-1, 2)
    placed: dict[int, Label] = {}
    for zoom in zooms:
        points, page = buses.points * zoom, np.array([WIDTH, content.height]) * zoom
        taken = [_boxes(points, content.bus_size / 2), _boxes(on_full * zoom, 0.0)]
        taken += [_box(label, points, content.bus_size) for label in placed.values()]
        for bus in (bus for bus in wanted if bus not in placed):
            others, free = np.vstack(taken), {}
            for side in SIDES:
                label = Label(bus, _short(buses.names[bus]), side, zoom)
                centre, half = np.split(_box(label, points, content.bus_size), 2)
                covers = (np.abs(others[:, :2] - centre) < others[:, 2:] + half).all(axis=1).any()
                if not covers and (half <= np.minimum(centre, page - centre)).all():
                    free[label] = (np.abs(on_lines * zoom - centre) < half).all(axis=1).sum()
            if free:
                placed[bus] = min(free, key=free.__getitem__)
                taken.append(_box(placed[bus], points, content.bus_size))
    return list(placed.values())


def _boxes(centres: Array, half: float) -> Array:
    """A box is its centre, then half its width and height."""
    return np.column_stack([centres, np.full_like(centres, half)])


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…"


def _box(label: Label, points: Array, bus_size: float) -> Array:
    width = sum(_SMALL_LETTER if c.islower() or c == " " else _LETTER for c in label.text)
    half = np.array([width, _LINE]) / 2
    centre = points[label.bus] + SIDES[label.side] * (half + bus_size / 2 + 2)
    return np.concatenate([centre, half])
