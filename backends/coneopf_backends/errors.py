"""Errors in how a back end is called. An infeasible program is a status, not an error."""


class BackendError(Exception):
    """Base class of every error that this package raises."""


class ProgramError(BackendError):
    """The program's data is malformed, or an update changes its structure."""


class CurvedConeError(ProgramError):
    """The program holds a cone, and the solver takes only linear constraints."""


class IntegerColumnError(ProgramError):
    """The program has integer columns, and the solver takes only continuous ones."""


class SettingsError(BackendError):
    """An unknown solver, a bad tolerance or limit, or a bad native option."""


class SolverUnavailableError(BackendError):
    """The solver's package or licence is missing."""
