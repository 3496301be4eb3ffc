"""`result.bus.vm` as another spelling of `result["bus.vm"]`, and results as tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import numpy as np

from coneopf.display import heading, html_section, html_table, text_glance
from coneopf.errors import unknown
from coneopf.extras import import_extra
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array
from coneopf.results.physical import FIGURES
from coneopf.results.tabular import flatten, labels, table_of

_LEADING = ("vm", "va", "lmp", "lmp_q")
_CHECKED = {figure.output for figure in FIGURES.values()}


def is_diagnostic(name: str) -> bool:
    """Whether a result is a figure of the check, or a shadow price: both cost extra to find."""
    column = name.partition(".")[2]
    return column.startswith("mu_") or column in _CHECKED


class Results(ABC):
    """Anything that gives arrays by "table.column"."""

    network: Network
    formulation: str
    # What the leading axes of a result count.
    _axes: tuple[str, ...]

    @abstractmethod
    def __getitem__(self, name: str) -> Array: ...

    @property
    @abstractmethod
    def units(self) -> dict[str, str]:
        """The name and unit of every result on offer."""

    @property
    @abstractmethod
    def _has_point(self) -> bool:
        """Whether there is anything but nan to show."""

    def keys(self) -> list[str]:
        """Return the names of all results.

        Examples:
            >>> "bus.lmp" in sol.keys()
            True
        """
        return list(self.units)

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __contains__(self, name: object) -> bool:
        return name in self.units

    def frame(self, table: str) -> Any:
        """Return a pandas frame with a line for each element in each sample, scenario and period.

        Those columns and `row` count from 1. The element's identifiers and all its results follow,
        also the shadow prices and check figures that a printed table leaves out. A printed table
        of `Runs` shows means instead.

        Args:
            table: The table whose results are wanted, such as "bus".

        Examples:
            >>> len(sol.frame("bus")), len(runs.frame("bus"))
            (8, 160)
        """
        pandas, results = import_extra("pandas", "pandas"), ResultTable(self, table)
        if not results.keys():
            raise unknown("table of results", table, _offered_tables(self))
        frame = pandas.DataFrame(results._flat())
        frame.attrs["units"] = results._units
        return frame

    def _repr_html_(self) -> str:
        names = shown_tables(self)
        sections = (html_section(name, ResultTable(self, name)._repr_html_()) for name in names)
        return f"<pre>{escape(str(self))}</pre>{''.join(sections)}"

    def _glanced(self, name: str) -> Array:
        """What stands for a result when its table is printed."""
        return self[name]

    @property
    def _caption(self) -> str:
        return ""

    def __getattr__(self, table: str) -> "ResultTable":
        if table.startswith("_"):
            raise AttributeError(table)
        if table not in SCHEMAS:
            public = (name for name in dir(self) if not name.startswith("_"))
            raise unknown("attribute", table, [*SCHEMAS, *public])
        return ResultTable(self, table)


def shown_tables(results: Results) -> list[str]:
    """There are none without an operating point."""
    return _offered_tables(results) if results._has_point else []


def _offered_tables(results: Results) -> list[str]:
    """Those that have rows and results."""
    offered = {table_of(name) for name in results.units}
    return [table for table in results.network.tables if table in offered]


class ResultTable:
    """The results of one table: `table.vm`, or `table["vm"]`."""

    def __init__(self, results: Results, table: str) -> None:
        self._results, self._table = results, table

    def __getitem__(self, column: str) -> Array:
        return self._results[self._full(column)]

    def _full(self, column: str) -> str:
        """A kept "gradient:bus.pd" is "gradient:pd" here."""
        kind, colon, name = str(column).rpartition(":")
        return f"{kind}{colon}{self._table}.{name}"

    def __iter__(self) -> Iterator[str]:
        return iter(self._units)

    def __getattr__(self, column: str) -> Array:
        if column.startswith("_"):
            raise AttributeError(column)
        return self[column]

    def keys(self) -> list[str]:
        return list(self._units)

    def __dir__(self) -> Iterable[str]:
        return self.keys()

    def __repr__(self) -> str:
        return f"<{self._table} results: {', '.join(self.keys())}>"

    def __str__(self) -> str:
        return self._shown(text_glance, "\n{}") or repr(self)

    def _repr_html_(self) -> str:
        return self._shown(html_table, "<p>{}</p>") or escape(repr(self))

    def _shown(self, render: Callable[[dict[str, Array]], str], caption: str) -> str:
        results = self._results
        if self._table not in shown_tables(results):
            return ""
        table = render(self._listing(results._glanced))
        return table + caption.format(results._caption) if results._caption else table

    @property
    def _units(self) -> dict[str, str]:
        own = ((n, unit) for n, unit in self._results.units.items() if table_of(n) == self._table)
        return {name.replace(f"{self._table}.", "", 1): unit for name, unit in own}

    def _flat(self) -> dict[str, Array]:
        """Every result, for frames and files."""
        return self._labelled({name: self[name] for name in self})

    def _listing(self, values_of: Callable[[str], Array]) -> dict[str, Array]:
        """For people: no shadow prices or check figures, and nothing empty or unmodelled."""
        units, columns = self._units, {}
        for name in dict.fromkeys([*filter(units.__contains__, _LEADING), *units]):
            full = self._full(name)
            ac_only = "MVAr" in units[name] or full in ("bus.vm", "vsc.vm", "branch.p_loss")
            if is_diagnostic(full) or (ac_only and self._results.formulation == "dc"):
                continue
            if not np.isnan(values := values_of(full)).all():
                columns[heading(name, units[name])] = values
        return self._labelled(columns)

    def _labelled(self, columns: dict[str, Array]) -> dict[str, Array]:
        network = self._results.network
        rows = len(getattr(network, self._table))
        return flatten(labels(network, self._table) | columns, self._results._axes, rows)
