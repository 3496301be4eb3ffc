"""What a reader calls the elements of a network. The names are raw text: escape them to show."""

import re
from collections import Counter
from collections.abc import Iterable

from coneopf.compose.outages import BASE_CASE, Outage, outage_table
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS

_NOUNS = {
    "bus": "Bus",
    "gen": "Generator",
    "branch": "Line",
    "wind": "Wind farm",
    "pool": "Purchase",
    "hvdc": "HVDC link",
    "lcc": "LCC link",
    "dc_bus": "DC bus",
    "dc_branch": "DC line",
    "dc_gen": "DC generator",
    "vsc": "Converter",
    "statcom": "STATCOM",
    "svc": "SVC",
}
_LABEL = re.compile(
    r"\b(?P<table>\w+) row (?P<row>\d+)(?: \([^()]*\))?|\b(?P<node>bus|dc_bus) (?P<id>\d+)\b"
)


def noun(table: str) -> str:
    return _NOUNS.get(table, table.replace("_", " ").capitalize())


def element_names(network: Network, table: str) -> list[str]:
    """Each row's own name, or else a label such as "Bus 5", "Line 1-2" or "Generator at bus 5".

    Rows that would read the same are numbered: "Line 1-2 #1" and "Line 1-2 #2".
    """
    names = [
        given or label
        for given, label in zip(_given(network, table), _labels(network, table), strict=True)
    ]
    total, seen = Counter(names), Counter[str]()
    for row, name in enumerate(names):
        if total[name] > 1:
            seen[name] += 1
            names[row] = f"{name} #{seen[name]}"
    return names


def outage_names(network: Network, outages: Iterable[Outage]) -> list[str]:
    """The name of what each outage takes away."""
    by_table: dict[str, list[str]] = {}

    def name(outage: Outage) -> str:
        if outage == BASE_CASE:
            return "No outage"
        if (table := outage_table(outage.kind)) not in by_table:
            by_table[table] = element_names(network, table)
        return "Load of " * (outage.kind == "load") + by_table[table][outage.row]

    return list(map(name, outages))


def with_names(network: Network, texts: Iterable[str]) -> list[str]:
    """Put names in place of the labels, such as "gen row 74 (bus 5)", in our own messages."""
    by_table: dict[str, list[str]] = {}

    def name(match: re.Match[str]) -> str:
        table, number = match["table"] or match["node"], int(match["row"] or match["id"])
        if table not in network.tables:
            return match[0]
        if table not in by_table:
            by_table[table] = (_given if match["node"] else element_names)(network, table)
        names = by_table[table]
        if match["node"]:
            rows = (network[f"{table}.id"] == number).nonzero()[0]
            return f"{names[rows[0]]} ({match[0]})" if len(rows) and names[rows[0]] else match[0]
        if 0 < number <= len(names) and match[0] == network.label(table, number - 1):
            return names[number - 1]
        return match[0]

    return [_LABEL.sub(name, text) for text in texts]


def _given(network: Network, table: str) -> list[str]:
    if "name" not in SCHEMAS[table].by_name:
        return [""] * len(getattr(network, table))
    return [name.strip() for name in network[f"{table}.name"].tolist()]


def _labels(network: Network, table: str) -> list[str]:
    schema, kind = SCHEMAS[table], noun(table)
    if "id" in schema.by_name:
        return [f"{kind} {number}" for number in network[f"{table}.id"].tolist()]
    places = {c: target for c, target in schema.references.items() if target in ("bus", "dc_bus")}
    if not places:
        return [f"{kind} {row + 1}" for row in range(len(getattr(network, table)))]
    view, ends = network.inputs()[table], []
    is_link = len(places) == 2 and len(set(places.values())) == 1
    for column, target in places.items():
        names, ids = _given(network, target), network[f"{target}.id"]
        prefix = "" if is_link else "DC bus " if target == "dc_bus" else "bus "
        ends.append([names[row] or f"{prefix}{ids[row]}" for row in view.rows_of(column)])
    if is_link:
        return [f"{kind} {start}-{end}" for start, end in zip(*ends, strict=True)]
    return [f"{kind} at {place}" for place in ends[0]]
