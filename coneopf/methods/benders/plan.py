"""The options of `Model.solve` that belong to Benders."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from coneopf.arguments import require_count, share
from coneopf.errors import InputError


@dataclass(frozen=True)
class Plan:
    gap: float
    workers: int
    executor: Any
    checkpoint: str | PathLike[str] | None
    progress: bool | None
    cvar: float | None
    cvar_weight: float

    def __post_init__(self) -> None:
        require_count("workers", self.workers)
        if self.cvar is not None:
            share("cvar", self.cvar)
        share("cvar_weight", self.cvar_weight, or_zero=True, or_one=True)
        if self.cvar is None and self.cvar_weight != 1:
            raise InputError("cvar_weight needs cvar")
        if not isinstance(self.checkpoint, str | PathLike | None):
            raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")
