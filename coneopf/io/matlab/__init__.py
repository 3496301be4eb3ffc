"""The part of MATLAB that case files use. It is parsed and interpreted here, never executed.

It covers matrices and cell arrays; comments and continuations; assignment to variables, fields and
parts, with `end`, masks, and added or deleted rows; `if` and `return`; and arithmetic, comparisons,
logic, ranges and transposes. Between two matrices, `*` works only as column times row. `operations`
lists the functions and constants, and `column_numbers` MATPOWER's column names.
"""

from coneopf.io.matlab.interpreter import Field, Scope, run_file
from coneopf.io.matlab.values import Cell, Matrix

__all__ = ["Cell", "Field", "Matrix", "Scope", "run_file"]
