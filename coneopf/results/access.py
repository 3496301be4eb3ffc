"""`result.bus.vm` as another spelling of `result["bus.vm"]`, and results as tables."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

from coneopf.errors import InputError, unknown
from coneopf.extras import import_extra
from coneopf.network.markup import NOTEBOOK_ROWS, html_section
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array
from coneopf.results.tabular import flatten, labels


class Results(ABC):
    """Anything that gives arrays by "table.column"."""

    @abstractmethod
    def __getitem__(self, name: str) -> Array: ...

    @property
    @abstractmethod
    def units(self) -> dict[str, str]:
        """The name and unit of every result on offer."""

    def keys(self) -> list[str]:
        return list(self.units)

    def __contains__(self, name: object) -> bool:
        return name in self.units

    def frame(self, table: str, network: Network | None = None) -> Any:
        """A pandas frame with a line for each element in each sample, scenario and period.

        network: gives `Runs` the elements' identifiers, which other results have already.
        """
        frame = import_extra("pandas", "pandas").DataFrame(self._columns(table, network))
        names = ResultTable(self, table).keys()
        frame.attrs["units"] = {name: self.units[f"{table}.{name}"] for name in names}
        return frame

    @property
    def _axes(self) -> tuple[str, ...]:
        """What the leading axes of a result count."""
        if (copies := vars(self).get("_copies")) is None:
            return ("sample",)
        present = {"scenario": copies.scenarios and not copies.outages, "period": copies.hours}
        return tuple(axis for axis, there in present.items() if there)

    def _tables(self) -> list[str]:
        """Those that have rows and results."""
        one_of = {name.partition(".")[0]: name for name in reversed(self.units)}
        return [table for table in SCHEMAS if table in one_of and self[one_of[table]].shape[-1]]

    def _columns(self, table: str, network: Network | None = None) -> dict[str, Array]:
        results = ResultTable(self, table)
        if not (names := results.keys()):
            raise unknown("table of results", table, self._tables())
        columns, network = {n: results[n] for n in names}, network or vars(self).get("network")
        shape = max((values.shape for values in columns.values()), key=len)
        if network and len(getattr(network, table)) != shape[-1]:
            raise InputError(f"these results are not of {network!r}")
        axes = ("scenario", "period") if len(shape) == 3 else self._axes
        return flatten({**(labels(network, table) if network else {}), **columns}, axes)

    def _repr_html_(self) -> str:
        # Runs, which have no network, are too long to flatten for a glance.
        tables = self._tables() if "network" in vars(self) else []
        sections = (html_section(table, self._columns(table), NOTEBOOK_ROWS) for table in tables)
        return f"<pre>{escape(str(self))}</pre>{''.join(sections)}"

    def __getattr__(self, table: str) -> "ResultTable":
        if table.startswith("_"):
            raise AttributeError(table)
        if table not in SCHEMAS:
            public = (name for name in dir(self) if not name.startswith("_"))
            raise unknown("attribute", table, [*SCHEMAS, *public])
        return ResultTable(self, table)


class ResultTable:
    def __init__(self, results: Results, table: str) -> None:
        self._results, self._table = results, table

    def __getitem__(self, column: str) -> Array:
        return self._results[f"{self._table}.{column}"]

    def __getattr__(self, column: str) -> Array:
        if column.startswith("_"):
            raise AttributeError(column)
        return self[column]

    def keys(self) -> list[str]:
        prefix = f"{self._table}."
        return [
            name.removeprefix(prefix) for name in self._results.units if name.startswith(prefix)
        ]

    __dir__ = keys

    def __repr__(self) -> str:
        return f"<{self._table} results: {', '.join(self.keys())}>"
