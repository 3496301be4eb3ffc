"""Back ends by name. A solver is imported when it is first asked for."""

from importlib import import_module

from coneopf_backends.advice import install_advice
from coneopf_backends.backend import Backend
from coneopf_backends.errors import SettingsError, SolverUnavailableError
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import ConicResult
from coneopf_backends.settings import Settings
from coneopf_backends.spelling import unknown_name

# A built-in adapter is the class of this name, in the module that has the back end's name.
_backends: dict[str, type[Backend] | str] = {
    "clarabel": "ClarabelBackend",
    "scs": "ScsBackend",
    "lanes": "LanesBackend",
    "highs": "HighsBackend",
    "mosek": "MosekBackend",
    "scip": "ScipBackend",
    "qoco": "QocoBackend",
    "ecos": "EcosBackend",
    "ipopt": "IpoptBackend",
}
_EXTRAS = ("mosek", "scip", "qoco", "ecos", "ipopt")


def register_backend(name: str, cls: type[Backend]) -> None:
    """Make `cls` available as `solver=name`, in place of any back end of that name.

    Args:
        name: The name for `solver`.

    Examples:
        >>> class Loose(backend_class("clarabel")):
        ...     name, default_tol = "loose", 1e-5
        >>> register_backend("loose", Loose)
        >>> model.solve("loose").solver
        'loose'
    """
    if not (isinstance(cls, type) and issubclass(cls, Backend)):
        raise SettingsError(f"a back end must be a subclass of Backend, not {cls!r}")
    if not hasattr(cls, "name"):
        cls.name = name
    _backends[name] = cls


def backend_names() -> list[str]:
    """Return every registered name, whether or not its solver is installed.

    Examples:
        >>> "clarabel" in backend_names()
        True
    """
    return list(_backends)


def backend_class(name: str) -> type[Backend]:
    """Return the `Backend` class that is registered as `name`.

    Examples:
        >>> backend_class("scs").name
        'scs'
    """
    if not isinstance(name, str) or name not in _backends:
        raise unknown_name("solver", name, _backends, f"The solvers are {', '.join(_backends)}.")
    entry = _backends[name]
    if not isinstance(entry, str):
        return entry
    try:
        module = import_module(f"coneopf_backends.{name}")
    except ImportError as error:
        advice = install_advice(name) if name in _EXTRAS else "install coneopf again"
        raise SolverUnavailableError(
            f"the {name} solver cannot be imported ({error}); to get it, {advice}"
        ) from error
    cls: type[Backend] = getattr(module, entry)
    return cls


def solve(
    program: ConicProgram, solver: str = "clarabel", settings: Settings | None = None
) -> ConicResult:
    """Solve once. To solve again with new values, keep a `Backend` and update it.

    Args:
        program: The `ConicProgram` to solve.
        solver: One of `backend_names()`.
        settings: The tolerance, limits and options.

    Examples:
        >>> print(solve(model.program, "clarabel", Settings(tol=1e-7)).status)
        optimal
    """
    return backend_class(solver)(program, settings).solve()
