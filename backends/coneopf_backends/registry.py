"""Back ends by name. A solver is imported when it is first asked for."""

from importlib import import_module
from typing import NamedTuple

from coneopf_backends.backend import Backend, Settings
from coneopf_backends.errors import SettingsError, SolverUnavailableError
from coneopf_backends.program import ConicProgram
from coneopf_backends.result import ConicResult
from coneopf_backends.spelling import unknown_name


class _BuiltIn(NamedTuple):
    """An adapter in the module of this package that has the back end's name."""

    class_name: str
    install_command: str


_backends: dict[str, type[Backend] | _BuiltIn] = {
    "clarabel": _BuiltIn("ClarabelBackend", "pip install ."),
    "scs": _BuiltIn("ScsBackend", "pip install ."),
    "lanes": _BuiltIn("LanesBackend", "pip install ."),
    "mosek": _BuiltIn("MosekBackend", 'pip install ".[mosek]"'),
    "qoco": _BuiltIn("QocoBackend", 'pip install ".[qoco]"'),
    "ecos": _BuiltIn("EcosBackend", 'pip install ".[ecos]"'),
}


def register_backend(name: str, cls: type[Backend]) -> None:
    """Make `cls` available as `solver=name`, in place of any back end of that name."""
    if not (isinstance(cls, type) and issubclass(cls, Backend)):
        raise SettingsError(f"a back end must be a subclass of Backend, not {cls!r}")
    if not hasattr(cls, "name"):
        cls.name = name
    _backends[name] = cls


def backend_names() -> list[str]:
    """Every registered name, whether or not its solver is installed."""
    return list(_backends)


def backend_class(name: str) -> type[Backend]:
    """The back end registered as `name`."""
    if not isinstance(name, str) or name not in _backends:
        raise unknown_name("solver", name, _backends, f"The solvers are {', '.join(_backends)}.")
    entry = _backends[name]
    if not isinstance(entry, _BuiltIn):
        return entry
    try:
        module = import_module(f"coneopf_backends.{name}")
    except ImportError as error:
        raise SolverUnavailableError(
            f"the {name} solver cannot be imported ({error}). "
            f"Run `{entry.install_command}` in the coneopf checkout."
        ) from error
    cls: type[Backend] = getattr(module, entry.class_name)
    return cls


def solve(
    program: ConicProgram, solver: str = "clarabel", settings: Settings | None = None
) -> ConicResult:
    """Solve once. To solve again with new values, keep a `Backend` and update it."""
    return backend_class(solver)(program, settings).solve()
