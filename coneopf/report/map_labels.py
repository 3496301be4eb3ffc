"""Chooses the buses that a map names, and where each name has room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coneopf.network.schema import Array
from coneopf.report.map_content import FULL, MapContent
from coneopf.report.placement import WIDTH

_MOST_NAMED, _MOST_CONGESTED, _LONGEST = 150, 24, 18
# In pixels.
_LETTER, _LINE = 6.4, 13.0
SIDES = {"above": (0, -1), "below": (0, 1), "right": (1, 0), "left": (-1, 0)}


class Label(NamedTuple):
    bus: int
    text: str
    side: str
    # The least magnification at which it has room.
    zoom: int


def labels(content: MapContent, zooms: Sequence[int] = (1,)) -> list[Label]:
    """Every bus of a small case, and the ends of the congested lines of a large one.

    A name that would cover another name or a bus waits for a greater zoom, or is left out.
    """
    buses, links = content.buses, content.links
    wanted = links.ends[links.band == FULL][::-1].ravel()[:_MOST_CONGESTED].tolist()
    if is_small := len(buses.names) <= _MOST_NAMED:
        wanted += range(len(buses.names))
    placed: dict[int, Label] = {}
    for zoom in zooms:
        points, page = buses.points * zoom, np.array([WIDTH, content.height]) * zoom
        # Boxes are a centre and half a size. A large case has no spot that is free of buses.
        taken = [np.r_[at, [content.bus_size / 2] * 2] for at in points] if is_small else []
        taken += [_box(label, points, content.bus_size) for label in placed.values()]
        on_lines = zoom * np.linspace(*links.segments.swapaxes(0, 1), 30 if is_small else 0)
        for bus in (bus for bus in wanted if bus not in placed):
            others, free = np.reshape(taken, (-1, 4)), {}
            for side in SIDES:
                label = Label(bus, _short(buses.names[bus]), side, zoom)
                centre, half = np.split(_box(label, points, content.bus_size), 2)
                covers = (np.abs(others[:, :2] - centre) < others[:, 2:] + half).all(axis=1).any()
                if not covers and (half <= np.minimum(centre, page - centre)).all():
                    free[label] = (np.abs(on_lines - centre) < half).all(axis=-1).sum()
            if free:
                placed[bus] = min(free, key=free.__getitem__)
                taken.append(_box(placed[bus], points, content.bus_size))
    return list(placed.values())


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…"


def _box(label: Label, points: Array, bus_size: float) -> Array:
    half = np.array([_LETTER * len(label.text), _LINE]) / 2
    return np.r_[points[label.bus] + SIDES[label.side] * (half + bus_size / 2 + 2), half]
