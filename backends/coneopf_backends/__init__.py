"""Conic programs, and the solvers that take them. Nothing here knows of power systems."""

from coneopf_backends.backend import Answer, Attempt, Backend
from coneopf_backends.batch import BatchResult, ProgramBatch, Varying
from coneopf_backends.errors import (
    BackendError,
    ProgramError,
    SettingsError,
    SolverUnavailableError,
)
from coneopf_backends.program import Cones, ConicProgram
from coneopf_backends.registry import backend_class, backend_names, register_backend, solve
from coneopf_backends.result import ConicResult, Residuals, Status
from coneopf_backends.settings import Settings

__all__ = [
    "Answer",
    "Attempt",
    "Backend",
    "BackendError",
    "BatchResult",
    "Cones",
    "ConicProgram",
    "ConicResult",
    "ProgramBatch",
    "ProgramError",
    "Residuals",
    "Settings",
    "SettingsError",
    "SolverUnavailableError",
    "Status",
    "Varying",
    "backend_class",
    "backend_names",
    "register_backend",
    "solve",
]
