"""What a caller may ask of any back end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from coneopf_backends.errors import SettingsError

DEFAULT_GAP = 1e-4


@dataclass(frozen=True)
class Settings:
    """Settings say what a solve is asked for. None means the back end's default.

    `verbose` prints the solver's log.

    `time_limit` is in seconds, and applies to each sample of a batch. `options` are the solver's
    own and take precedence, but the check always uses `tol`. `tighten` lets the solver run again at
    a tighter tolerance when the check refutes its claim.

    With integer columns, `max_iter` counts nodes, and the search has `threads`; SCIP always uses
    one. `gap` is the share of the objective by which it may exceed the bound. One under 10 times
    `tol`, such as 0, counts as that.

    Examples:
        >>> settings = Settings(tol=1e-7, time_limit=60, options={"equilibrate_enable": False})
    """

    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    # Whether to solve again at a tighter tolerance when the check refutes the solver's claim.
    tighten: bool = True
    # With integer columns: the share of the objective by which it may exceed the bound, and the
    # threads of the search.
    gap: float = DEFAULT_GAP
    threads: int = 1

    def __post_init__(self) -> None:
        if self.tol is not None and not (_is_positive(self.tol, Real) and self.tol < 1):
            raise SettingsError(f"tol must be a number between 0 and 1, not {self.tol!r}")
        if self.max_iter is not None and not (
            _is_positive(self.max_iter, Integral) and self.max_iter < 2**31
        ):
            raise SettingsError(
                f"max_iter must be a positive 32-bit integer, not {self.max_iter!r}"
            )
        if self.time_limit is not None and not _is_positive(self.time_limit, Real):
            raise SettingsError(f"time_limit must be positive seconds, not {self.time_limit!r}")
        if not ((_is_positive(self.gap, Real) and self.gap < 1) or self.gap == 0):
            raise SettingsError(f"gap must be a number from 0 to below 1, not {self.gap!r}")
        if not _is_positive(self.threads, Integral):
            raise SettingsError(f"threads must be a positive integer, not {self.threads!r}")
        if not isinstance(self.options, Mapping) or not all(
            isinstance(name, str) for name in self.options
        ):
            raise SettingsError(f"options must map names to values, not {self.options!r}")


def _is_positive(value: Any, kind: type) -> bool:
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    return is_number and bool(value > 0)
