"""Errors in how a back end is called. An infeasible program is a status, not an error."""


class BackendError(Exception):
    """Every error about how a back end is called is of this class.

    Examples:
        >>> issubclass(ProgramError, BackendError)
        True
    """


class ProgramError(BackendError):
    """The program's data is malformed, or an update changes its structure.

    Examples:
        >>> from dataclasses import replace
        >>> try:
        ...     replace(model.program, scale=0.0).validate()
        ... except ProgramError as error:
        ...     print(error)
        scale must be positive and finite, and offset finite
    """


class CurvedConeError(ProgramError):
    """The program holds a cone, and the solver takes only linear constraints."""


class IntegerColumnError(ProgramError):
    """The program has integer columns, and the solver takes only continuous ones."""


class SettingsError(BackendError):
    """A solver is unknown, or a tolerance, limit or native option is bad.

    Examples:
        >>> try:
        ...     Settings(tol=2)
        ... except SettingsError as error:
        ...     print(error)
        tol must be a number between 0 and 1, not 2
    """


class SolverUnavailableError(BackendError):
    """The solver's package or licence is missing.

    Examples:
        >>> try:
        ...     result = solve(model.program, "mosek")
        ... except SolverUnavailableError:
        ...     result = solve(model.program, "clarabel")
    """
