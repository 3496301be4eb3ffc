"""The part of MATLAB that case files use. It is parsed and interpreted here, never executed."""

from coneopf.io.matlab.interpreter import Field, Scope, run_file
from coneopf.io.matlab.values import Cell, Matrix

__all__ = ["Cell", "Field", "Matrix", "Scope", "run_file"]
