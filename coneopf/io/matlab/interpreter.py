"""Run the statements of a case file and collect its variables."""

from array import array
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coneopf.errors import InputError
from coneopf.io.matlab import column_numbers, operations, values
from coneopf.io.matlab.parser import parse
from coneopf.io.matlab.scanner import LineError
from coneopf.io.matlab.syntax import (
    Assignment,
    Call,
    Conditional,
    Expression,
    Literal,
    Operation,
    Reference,
    Statement,
)
from coneopf.io.matlab.values import Cell, Entry, EvaluationError, Matrix, Subscript, Value

# Bounds the time and memory that many large results, each within its own limit, can take.
MAX_TOTAL_ENTRIES = 8 * values.MAX_ENTRIES
# What a column number counts for. One short statement can define a hundred of them.
_ENTRIES_PER_NAME = 1_000


@dataclass(frozen=True, slots=True)
class Field:
    """A value, the line that defined it and the `%column_names%` comment above that line."""

    value: Value
    line: int
    column_names: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Scope:
    """What one function or script leaves behind. Fields of structs have dotted names."""

    outputs: Sequence[str]
    variables: dict[str, Field]
    # The variables that an expression has read.
    used: set[str]
    # The line from which statements stand after `return`, or 0.
    not_run: int


def run_file(text: str, source: str, pasted: Collection[str] = ()) -> list[Scope]:
    """Run each function of a file by itself.

    What follows a `return` is run as a further script if it defines one of the `pasted` names.
    """
    interpreter, scopes = _Interpreter(), []
    try:
        for routine in parse(text):
            body, rest = _split_at_return(routine.statements)
            targets = (s.target.name for s in rest if isinstance(s, Assignment))
            is_pasted = any(name.rpartition(".")[2] in pasted for name in targets)
            scopes.append(interpreter.scope(routine.outputs, body, () if is_pasted else rest))
            if is_pasted:
                scopes.append(interpreter.scope((), *_split_at_return(rest)))
    except LineError as error:
        raise InputError(f"{source}, {error}") from None
    return scopes


def _split_at_return(statements: Sequence[Statement]) -> tuple[Sequence[Statement], ...]:
    for position, statement in enumerate(statements):
        if _is_return(statement):
            return statements[:position], statements[position + 1 :]
    return statements, ()


def _is_return(statement: Statement) -> bool:
    return isinstance(statement, Call) and statement.function == "return" and not statement.outputs


class _Interpreter:
    def __init__(self) -> None:
        self.ends: list[int] = []  # what `end` means in each open subscript
        self.entries_made = 0

    def scope(
        self, outputs: Sequence[str], body: Sequence[Statement], not_run: Sequence[Statement]
    ) -> Scope:
        # A struct is not a value here: `mpc.bus` is simply a variable with a dot in its name.
        self.variables: dict[str, Field] = {}
        self.structs: set[str] = set()
        self.used: set[str] = set()
        self.returned = False
        with np.errstate(all="ignore"):
            self.run(body)
        line = next((statement.line for statement in not_run if not _is_return(statement)), 0)
        return Scope(outputs, self.variables, self.used, line)

    def run(self, statements: Sequence[Statement]) -> None:
        for statement in statements:
            if self.returned:
                return
            try:
                if isinstance(statement, Assignment):
                    self._assign(statement)
                elif isinstance(statement, Conditional):
                    self.run(statement.then if self._holds(statement) else statement.otherwise)
                else:
                    self._call(statement)
            except EvaluationError as error:
                raise LineError(statement.line, str(error)) from None
            except RecursionError:
                raise LineError(statement.line, "the expression is too long") from None

    def _holds(self, conditional: Conditional) -> bool:
        condition = values.numbers(self._evaluate(conditional.condition))
        if np.isnan(condition).any():
            raise EvaluationError("the condition is NaN")
        return bool(condition.size and condition.all())

    def _call(self, call: Call) -> None:
        if _is_return(call):
            self.returned = True
        elif call.function == "define_constants" and not call.outputs:
            for constants in column_numbers.OUTPUTS.values():
                self._define_numbers(constants, call.line)
        elif call.function in column_numbers.OUTPUTS:
            numbers = column_numbers.OUTPUTS[call.function].values()
            if len(call.outputs) > len(numbers):
                raise EvaluationError(f"{call.function} has only {len(numbers)} outputs")
            self._define_numbers(dict(zip(call.outputs, numbers, strict=False)), call.line)
        else:
            raise EvaluationError(f"unsupported statement {call.function!r}")

    def _define_numbers(self, numbers: dict[str, int], line: int) -> None:
        self._spend(_ENTRIES_PER_NAME * len(numbers))
        for name, number in numbers.items():
            self._define(name, Field(Matrix(values.numbers(float(number))), line))

    def _define(self, name: str, field: Field) -> None:
        if name in self.structs:
            raise EvaluationError(f"this would discard the fields already set in {name!r}")
        parent = name
        while parent := parent.rpartition(".")[0]:
            self.structs.add(parent)
        self.variables[name] = field

    def _assign(self, statement: Assignment) -> None:
        target, line = statement.target, statement.line
        if target.arguments is not None:
            self._assign_part(statement)
        elif _is_call(statement.value, "idx_dcline"):
            fields = column_numbers.DCLINE_FIELDS
            self._define_numbers({f"{target.name}.{key}": fields[key] for key in fields}, line)
        else:
            is_empty_struct = _is_call(statement.value, "struct")
            value = self._evaluate(Literal([], False) if is_empty_struct else statement.value)
            self._define(target.name, Field(value, line, statement.column_names))
            self.used.discard(target.name)

    def _assign_part(self, statement: Assignment) -> None:
        target = statement.target
        table, subscripts = self._subscripted(target)
        if statement.value == Literal([], False) and not target.braces:
            table = values.delete(table, subscripts)
        else:
            value = self._evaluate(statement.value)
            if target.braces:
                value = values.build_cell([[value]], [statement.line])
            table = values.assign(table, subscripts, value, statement.line)
        self._count(table)
        self.variables[target.name] = replace(self.variables[target.name], value=table)

    def _evaluate(self, expression: Expression) -> Value:
        value: Value
        if isinstance(expression, str):
            return expression
        if isinstance(expression, Reference):
            value = self._look_up(expression)
        elif isinstance(expression, Literal):
            value = self._literal(expression)
        elif isinstance(expression, Operation):
            value = self._operate(expression)
        else:
            value = Matrix(values.numbers(expression))
        self._count(value)
        return value

    def _operate(self, operation: Operation) -> Value:
        if not operation.operands:
            raise EvaluationError("':' alone is valid only as a subscript")
        operands = [self._evaluate(operand) for operand in operation.operands]
        if operation.symbol == "'" and isinstance(operands[0], Cell):
            return Cell(operands[0].entries.T)
        return Matrix(operations.operate(operation.symbol, [values.numbers(o) for o in operands]))

    def _look_up(self, reference: Reference) -> Value:
        name = reference.name
        if name == "end" and self.ends:
            return Matrix(values.numbers(float(self.ends[-1])))
        if name not in self.variables and not reference.braces:
            arguments = [self._evaluate(argument) for argument in reference.arguments or ()]
            if any(not isinstance(argument, Matrix) for argument in arguments):
                raise EvaluationError(f"unknown or unsupported function {name!r}")
            return Matrix(operations.call(name, [values.numbers(a) for a in arguments]))
        self.used.add(name)
        if reference.arguments is None:
            return self.variables[name].value
        part = values.select(*self._subscripted(reference))
        if not reference.braces:
            return part
        if part.entries.size != 1:
            raise EvaluationError("curly braces must pick exactly one entry")
        entry: Entry = part.entries.item()
        return Matrix(values.numbers(entry)) if isinstance(entry, float) else entry

    def _subscripted(self, reference: Reference) -> tuple[Matrix | Cell, list[Subscript]]:
        name, arguments = reference.name, reference.arguments or ()
        if name not in self.variables:
            raise EvaluationError(f"{name!r} is not defined")
        table = self.variables[name].value
        if isinstance(table, str) or (reference.braces and isinstance(table, Matrix)):
            raise EvaluationError(f"{name!r} cannot be indexed in this way")
        if len(arguments) not in (1, 2):
            raise EvaluationError(f"{name!r} takes one or two subscripts")
        sizes = table.entries.shape if len(arguments) == 2 else (table.entries.size,)
        subscripts: list[Subscript] = []
        for argument, size in zip(arguments, sizes, strict=True):
            self.ends.append(size)
            is_colon = isinstance(argument, Operation) and not argument.operands
            subscripts.append(None if is_colon else values.numbers(self._evaluate(argument)))
            self.ends.pop()
        return table, subscripts

    def _literal(self, literal: Literal) -> Matrix | Cell:
        lines = [line for line, _ in literal.rows]
        rows = [self._row(row, line) for line, row in literal.rows]
        if literal.braces:
            return values.build_cell(rows, lines)
        if rows and all(
            isinstance(row, array) or all(isinstance(entry, float) for entry in row) for row in rows
        ):
            values.check_widths([len(row) for row in rows], lines)
            values.check_size(len(rows), len(rows[0]))
            return Matrix(np.array(rows, dtype=float), np.array(lines, dtype=np.int64))
        return values.concatenate(rows, lines)

    def _row(self, row: Sequence[Expression], line: int) -> Sequence[Entry]:
        if isinstance(row, array):
            return row
        try:
            return [
                entry if isinstance(entry, float) else _plain(self._evaluate(entry))
                for entry in row
            ]
        except EvaluationError as error:
            raise LineError(line, str(error)) from None

    def _count(self, value: Value) -> None:
        if not isinstance(value, str):
            # A matrix without entries still has a position and a line for each of its rows.
            self._spend(max(value.entries.size, *value.entries.shape))

    def _spend(self, entries: int) -> None:
        self.entries_made += entries
        if self.entries_made > MAX_TOTAL_ENTRIES:
            raise EvaluationError(f"the file computes more than {MAX_TOTAL_ENTRIES:,} numbers")


def _is_call(expression: Expression, function: str) -> bool:
    return expression in (Reference(function), Reference(function, []))


def _plain(value: Value) -> Entry:
    """Unwrap single numbers, but not booleans: `[true false]` must remain a mask."""
    is_mask = isinstance(value, Matrix) and value.entries.dtype == bool
    return value if is_mask else values.unwrap(value)
