"""Generators' names, types and fuels, and buses' coordinates. None of them changes a result.

So a field that does not fit is left to the note on what was not used, and is never an error.
"""

import numpy as np

from coneopf.io.case_file import CaseFile, Columns, as_text
from coneopf.network.schema import Array

# Our name for each column, then other spellings that %column_names% may use.
COORDINATES = ("x lon lng long longitude", "y lat latitude")
_GEN_LABELS = ("name gen_name", "type gentype unit_type", "fuel genfuel")
_COORDINATE_FIELDS = ("bus_coord", "bus_coords", "bus_coordinates", "bus_geo", "coord", "bus_data")


def add_generator_labels(case: CaseFile, gen: Columns) -> None:
    count = len(gen.get("bus", ()))
    for field in ("gen_data", "gen_name"):
        entries, header = _peek(case, field, count)
        if field == "gen_name" and not header and entries.shape[1] == 3:
            header = ("name", "type", "fuel")  # as RTS-GMLC has them
        found = _named(entries, header, _GEN_LABELS)
        if texts := {n: t for n, (_, cells) in found.items() if (t := as_text(cells)) is not None}:
            gen.update(texts)
            _take(case, field, header, [found[name][0] for name in texts])
    for column, field in (("name", "gen_name"), ("type", "gentype"), ("fuel", "genfuel")):
        if field in case.untaken() and (labels := case.labels(field, count)) is not None:
            gen[column] = labels


def add_coordinates(case: CaseFile, bus: Columns) -> None:
    for field in _COORDINATE_FIELDS:
        entries, header = _peek(case, field, len(bus.get("id", ())))
        if not header and field != "bus_data":
            header = {2: ("x", "y"), 3: ("id", "x", "y")}.get(entries.shape[1], ())
        found = _named(entries, header, (*COORDINATES, "id bus_i bus"))
        numbers = all(isinstance(cell, float) for _, cells in found.values() for cell in cells)
        if "x" in bus or not (numbers and {"x", "y"} <= found.keys()):
            continue
        given = {name: cells.astype(np.float64) for name, (_, cells) in found.items()}
        ids = given.get("id", bus["id"])
        rows = np.argsort(ids)[np.argsort(np.argsort(bus["id"]))]
        if np.array_equal(ids[rows], bus["id"]):
            bus["x"], bus["y"] = given["x"][rows], given["y"][rows]
            _take(case, field, header, [title for title, _ in found.values()])


def _peek(case: CaseFile, name: str, rows: int) -> tuple[Array, tuple[str, ...]]:
    """The entries and column names of a table with that many rows; else those of an empty one."""
    field = case.fields.get(name)
    if field is None or isinstance(field.value, str) or not 0 < len(field.value.entries) == rows:
        return np.zeros((0, 0)), ()
    return field.value.entries, field.column_names


def _named(
    entries: Array, header: tuple[str, ...], layout: tuple[str, ...]
) -> dict[str, tuple[str, Array]]:
    """The title in the file and the cells of each column that is known."""
    if len(header) != entries.shape[1]:
        return {}
    known = {spelling: names.split()[0] for names in layout for spelling in names.split()}
    columns = zip(header, entries.T, strict=True)
    return {known[t.lower()]: (t, cells) for t, cells in columns if t.lower() in known}


def _take(case: CaseFile, name: str, header: tuple[str, ...], used: list[str]) -> None:
    case.take(name)
    if unused := [title for title in header if title not in used]:
        case.notes.append(f"Not used: the {name} columns {', '.join(unused)}.")
