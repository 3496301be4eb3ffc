"""Results as flat tables: one line for each element in each sample, scenario and period."""

from collections.abc import Mapping, Sequence

import numpy as np

from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array

_TITLES = {
    "gen": "Generators",
    "bus": "Buses",
    "branch": "Branches",
    "wind": "Wind farms",
    "storage": "Storage",
    "pool": "Purchases",
    "reserve": "Reserves",
    "hvdc": "HVDC links",
    "lcc": "LCC links",
    "dc_bus": "DC buses",
    "dc_branch": "DC lines",
    "dc_gen": "DC generators",
    "vsc": "VSC stations",
    "statcom": "STATCOMs",
    "svc": "SVCs",
}


def table_of(name: str) -> str:
    """Of a result, such as "bus.vm" or "gradient:bus.pd"."""
    return name.rpartition(":")[2].partition(".")[0]


def titled(tables: Sequence[str]) -> dict[str, str]:
    """In the order in which people look for them. A device from outside goes by its own name."""
    known = {table: title for table, title in _TITLES.items() if table in tables}
    return known | {table: table for table in tables if table not in known}


def labels(network: Network, table: str) -> dict[str, Array]:
    """The input columns that tell a table's rows apart."""
    return {
        column.name: values
        for column in SCHEMAS[table].columns
        for values in [network[f"{table}.{column.name}"]]
        if column.name == "id"
        or column.refers_to
        or (column.kind == "text" and (values != "").any())
    }


def flatten(columns: Mapping[str, Array], axes: Sequence[str], rows: int) -> dict[str, Array]:
    """Columns of one length, led by a counter from 1 for each axis and for the row."""
    shape = np.broadcast_shapes((rows,), *(values.shape for values in columns.values()))
    names = [*axes, "row"][-len(shape) :]
    counters: dict[str, Array] = dict(zip(names, np.indices(shape, sparse=True), strict=True))
    whole = {**{name: index + 1 for name, index in counters.items()}, **columns}
    return {name: np.broadcast_to(values, shape).ravel() for name, values in whole.items()}
