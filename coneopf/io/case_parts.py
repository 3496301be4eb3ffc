"""Make one case of a file's functions, structs and loose variables, and say what is left over.

The case is what the file's functions return. Two functions that give one field different values are
an error. MatACDC's DC file may be pasted into the AC file, with or without its `function` line, and
even after `return`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from coneopf.errors import InputError
from coneopf.io.case_file import CaseFile, with_line
from coneopf.io.matlab import Field, Matrix, Scope, run_file
from coneopf.io.matlab.mat_file import load_mat
from coneopf.io.text import read_text

_DC_TABLES = ("busdc", "dcbus", "convdc", "dcconv", "branchdc", "dcbranch", "gendc", "dcgen")
_DC_FIELDS = (*_DC_TABLES, "baseMVAac", "baseMVAdc", "pol", "dcpol")

Fields = dict[str, Field]


def open_case(path: Path) -> CaseFile:
    if path.suffix.lower() == ".mat":
        return _case_of_workspace(load_mat(path), str(path))
    return case_of_text(read_text(path), str(path))


def case_of_text(text: str, source: str) -> CaseFile:
    """What the file's functions return, and a DC grid that was pasted in without being returned."""
    fields: Fields = {}
    case = CaseFile(fields, source)
    loose: list[tuple[Scope, Fields]] = []
    for position, scope in enumerate(run_file(text, source, _DC_TABLES)):
        returned = _returned(scope) if scope.outputs or not position else {}
        _join(case, fields, {name: scope.variables[own] for own, name in returned.items()})
        loose.append((scope, {n: f for n, f in scope.variables.items() if n not in returned}))
    unused = []
    for scope, variables in loose:
        if not has_dc_grid(fields) and (pasted := _dc_grid_among(variables)):
            _join(case, fields, {name: variables.pop(own) for own, name in pasted.items()})
            case.notes.append(
                f"The DC grid is taken from {', '.join(pasted)}, which the file does not return."
            )
        unused += [(n, f) for n, f in variables.items() if n not in scope.used and _is_data(n, f)]
    _note_left_over(case, unused)
    for scope, _ in loose:
        if scope.not_run:
            case.notes.append(f"Not used: what follows 'return', from line {scope.not_run}.")
    return case


def with_dc_part(ac: CaseFile, dc: CaseFile) -> CaseFile:
    """MatACDC keeps a case in two files."""
    if "bus" in dc.fields or not has_dc_grid(dc.fields):
        found = "has AC buses" if "bus" in dc.fields else "has no busdc, convdc or branchdc"
        raise dc.error(0, f"the second file must hold only a DC grid, but this one {found}")
    if has_dc_grid(ac.fields):
        raise ac.error(0, f"the case has a DC grid already, so {dc.source} cannot be added")
    fields = dict(ac.fields)
    case = CaseFile(fields, f"{ac.source} with {dc.source}")
    case.notes += [*ac.notes, *(f"{Path(dc.source).name}: {note}" for note in dc.notes)]
    _join(case, fields, dc.fields)
    return case


def has_dc_grid(fields: Mapping[str, Field]) -> bool:
    return any(name in fields and _size(fields[name]) for name in _DC_TABLES)


def _case_of_workspace(variables: Fields, source: str) -> CaseFile:
    """The case is the struct `mpc`, or the only one with buses, or else the variables as such."""
    structs = [name.removesuffix("bus") for name in variables if name.partition(".")[2] == "bus"]
    if "mpc." in structs:
        structs = ["mpc."]
    if len(structs) > 1:
        names = ", ".join(struct[:-1] for struct in structs)
        raise InputError(f"{source}: the file holds several cases ({names}); name one of them mpc")
    prefix = structs[0] if structs else ""
    own = [name for name in variables if name.startswith(prefix)]
    fields = {name.removeprefix(prefix): variables.pop(name) for name in own}
    case = CaseFile(fields, source)
    if not has_dc_grid(fields):
        among = variables if prefix else fields
        pasted = {name: among.pop(own) for own, name in _dc_grid_among(among).items()}
        _join(case, fields, pasted)
    _note_left_over(case, list(variables.items()))
    return case


def _returned(scope: Scope) -> dict[str, str]:
    """The field that each returned variable stands for."""
    if len(scope.outputs) <= 1:
        prefix = f"{scope.outputs[0] if scope.outputs else 'mpc'}."
        return {n: n.removeprefix(prefix) for n in scope.variables if n.startswith(prefix)}
    # Version 1 returns its AC tables one by one, and only their order counts.
    ac = [name for name in scope.outputs if name not in _DC_FIELDS]
    last = ("gencost",) if len(ac) == 5 and ac[4] != "areas" else ("areas", "gencost")
    by_position = dict(zip(ac, ("baseMVA", "bus", "gen", "branch", *last), strict=False))
    return {n: by_position.get(n, n) for n in scope.outputs if n in scope.variables}


def _dc_grid_among(variables: Fields) -> dict[str, str]:
    """The fields of the first DC grid, loose or in a struct that is no AC case of its own."""
    for name, field in variables.items():
        struct, dot, last = name.rpartition(".")
        if last in _DC_TABLES and _size(field) and not (dot and f"{struct}.bus" in variables):
            return {struct + dot + n: n for n in _DC_FIELDS if struct + dot + n in variables}
    return {}


def _join(case: CaseFile, fields: Fields, more: Mapping[str, Field]) -> None:
    for name, field in more.items():
        earlier = fields.get(name)
        if earlier is None or not _size(earlier):
            fields[name] = field
        elif _size(field) and not _same(earlier, field):
            raise case.error(
                field.line,
                f"this {name} differs from the earlier {with_line(name, earlier.line)}; "
                "a case can have only one",
            )


def _same(first: Field, second: Field) -> bool:
    if isinstance(first.value, Matrix) and isinstance(second.value, Matrix):
        return np.array_equal(first.value.entries, second.value.entries)
    return isinstance(first.value, str) and first.value == second.value


def _size(field: Field) -> int:
    return len(field.value) if isinstance(field.value, str) else field.value.entries.size


def _is_data(name: str, field: Field) -> bool:
    """Other single numbers and texts are column numbers, switches and the like."""
    return name in _DC_FIELDS or (not isinstance(field.value, str) and _size(field) > 1)


def _note_left_over(case: CaseFile, variables: Sequence[tuple[str, Field]]) -> None:
    first_lines: dict[str, int] = {}
    for name, field in variables:
        first_lines.setdefault(name.partition(".")[0], field.line)
    if first_lines:
        places = ", ".join(with_line(name, line) for name, line in first_lines.items())
        case.notes.append(f"Not used, because it is outside the case: {places}.")
