"""The errors that coneopf raises. An infeasible problem is a status, not an error."""

from collections.abc import Iterable
from difflib import get_close_matches


class ConeOPFError(Exception):
    """Every error that coneopf raises on purpose is of this class.

    Examples:
        >>> try:
        ...     co.read("no such case")
        ... except co.ConeOPFError:
        ...     print("refused")
        refused
    """


class InputError(ConeOPFError, ValueError):
    """A file, table or argument is wrong. The message names the place and the cause.

    Examples:
        >>> try:
        ...     net.set({"gen.pmax": [1, 2]})
        ... except co.InputError:
        ...     print("the case has three generators")
        the case has three generators
    """


class UnknownNameError(InputError, AttributeError, KeyError):
    """No such table, column or result. It also serves `hasattr` and mapping look-ups."""

    def __str__(self) -> str:
        return str(self.args[0])


class UnavailableError(ConeOPFError):
    """An optional package or a solver licence is missing.

    Examples:
        >>> try:
        ...     frame = sol.frame("bus")
        ... except co.UnavailableError:  # pandas is not installed
        ...     frame = None
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    """Build the error for a misspelt name, with the nearest known one or else all of them."""
    names = list(known)
    folded = {other.casefold(): other for other in names}
    typed = str(name).casefold()
    longer = [other for other in folded if len(typed) > 2 and other.startswith(typed)]
    close = longer if len(longer) == 1 else get_close_matches(typed, folded, n=1)
    hint = f"did you mean {folded[close[0]]!r}?" if close else f"choose from {', '.join(names)}"
    return UnknownNameError(f"unknown {kind} {name!r}; {hint}")
