"""`result.bus.vm` as another spelling of `result["bus.vm"]`."""

from abc import ABC, abstractmethod

from coneopf.errors import unknown
from coneopf.network.schema import SCHEMAS, Array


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
