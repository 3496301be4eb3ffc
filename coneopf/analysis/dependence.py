"""Finds the rows that input columns move, and refuses columns that do more than shift b."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coneopf.compiler.assembly import restamp
from coneopf.compiler.block import Block
from coneopf.compiler.layout import ROW_KINDS
from coneopf.compiler.traced import Traced
from coneopf.errors import InputError
from coneopf.network.samples import changeable
from coneopf.network.schema import Array
from coneopf_backends.box import Box

_LINEAR = (np.add, np.subtract, np.negative, np.deg2rad)
_ORDERINGS = (np.less, np.less_equal, np.greater, np.greater_equal)


class Moved(NamedTuple):
    """A mask over the block's rows, and limits on its columns that hold however those move."""

    rows: Array
    box: Box


class _Probe(Traced):
    """Each entry's degree in the columns: 0 for constant, 1 for affine, more for anything else."""

    def __init__(self, value: Array, degree: Any, is_limit: bool) -> None:
        super().__init__(value)
        self.degree, self.is_limit = np.broadcast_to(degree, value.shape), is_limit

    def _derived(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        return _apply(function, arguments)

    def __getitem__(self, key: Any) -> "_Probe":
        rows = key[-1] if isinstance(key, tuple) else key
        return _Probe(self.value[..., rows], self.degree[..., rows], self.is_limit)


def _apply(function: Any, arguments: tuple[Any, ...]) -> Any:
    values = [a.value if isinstance(a, _Probe) else a for a in arguments]
    degrees = [a.degree if isinstance(a, _Probe) else 0 for a in arguments]
    is_limit = all(a.is_limit for a in arguments if isinstance(a, _Probe))
    result, highest = function(*values), np.maximum(degrees[0], degrees[-1])
    if result.dtype == bool:
        # A limit is compared only to see whether it applies at all.
        if function in _ORDERINGS and not is_limit and not any(np.isinf(v).all() for v in values):
            raise TypeError("the model switches on its value")
        return result
    if function is np.where:
        degree = np.where(values[0], degrees[1], degrees[2])
    elif function is np.multiply:
        idle = [(d == 0) & (v == 0) for d, v in zip(degrees, values, strict=True)]
        degree = np.where(idle[0] | idle[1], 0, degrees[0] + degrees[1])
    elif function is np.divide:
        degree = degrees[0] + 2 * degrees[1]
    else:
        degree = highest if function in _LINEAR else 2 * highest
    return _Probe(result, degree, is_limit)


def moved_rows(block: Block, columns: Sequence[str]) -> Moved:
    """The optimum is convex in columns that pass."""
    probes = {}
    for name in columns:
        declared, values = changeable(name), block.inputs.column(name)
        if declared.kind != "number":
            raise _refusal([name], "it is not continuous")
        probes[name] = _Probe(values.astype(np.float64), 1, bool(declared.limit))
    try:
        probed = restamp(block, block.network, {**block.inputs.varying, **probes}, columns, None)
    except TypeError as error:
        raise _refusal(columns, "it does not enter linearly") from error
    moved, entered = np.zeros(block.layout.rows, dtype=bool), False
    for term in (term for part in probed.parts.values() for term in part.terms):
        if not isinstance(term.value, _Probe):
            continue
        degree = np.atleast_2d(term.value.degree).max(axis=0)
        for positions in (term.rows, term.columns):
            degree = degree if positions is None else np.where(positions < 0, 0, degree)
        if term.columns is not None and degree.any():
            raise _refusal(columns, "it multiplies a variable, in a row or in the cost")
        if (degree > 1).any():
            raise _refusal(columns, "it does not enter linearly")
        entered = True
        if term.rows is not None and term.kind in ROW_KINDS:
            moved[term.rows[degree > 0] + block.layout.start(term.kind) + term.shift] = True
    if len(columns) > 1:
        for name in columns:
            moved_rows(block, [name])
    elif not (entered or probes[columns[0]].is_limit):
        raise _refusal(columns, "it shifts no row of this model")
    return Moved(moved, _firm_sides(probed))


def _firm_sides(probed: Block) -> Box:
    """A closed range is one equation, which hides the side that stays put as the range opens."""
    box = Box.everything(probed.layout.columns)
    for part in probed.parts.values():
        for name, sides in part.ranges.items():
            group = probed.layout.groups.get(f"{name}.fixed")
            terms = [term for term in part.terms if group and term.rows is group.index]
            if not group or len(terms) != 2 or terms[0].columns is None:
                continue
            low, high, factor, constant = (
                np.atleast_2d(v.value if isinstance(v, _Probe) else v)
                for v in (*sides, terms[0].value, terms[1].value)
            )
            plain = (factor == 1) & (low == high) & (constant == -low) & (terms[1].columns is None)
            for side, value, ends, sign in zip(sides, (low, high), box, (1, -1), strict=True):
                firm = plain & (side.degree == 0 if isinstance(side, _Probe) else True)
                at = firm.all(axis=0) & group.kept & (terms[0].columns >= 0)
                widest = np.broadcast_to(sign * (sign * value).min(axis=0), at.shape)
                ends[terms[0].columns[at]] = widest[at]
    return box


def _refusal(columns: Sequence[str], cause: str) -> InputError:
    return InputError(
        f"no cut in {', '.join(columns)}: {cause}, so the optimum need not be convex in it; "
        "the gradient gives the local slope"
    )
