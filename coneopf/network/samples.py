"""Input columns that take a value for each scenario or sample, and the draws behind them."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from coneopf.arguments import as_numbers, require_count
from coneopf.errors import InputError
from coneopf.network import validation
from coneopf.network.network import Network
from coneopf.network.schema import Array, Column, schema_of, split_name
from coneopf.network.table import as_array

# Published probabilities are rounded, and bins leave out a distribution's far tail.
PROBABILITY_ROUNDING = 5e-4


def changeable(name: str) -> Column:
    """The column of this name, if a compiled model can follow changes to it."""
    table, column_name = split_name(name)
    column = schema_of(table).column(column_name)
    if column.structural:
        raise InputError(f"{name} shapes the model and cannot change; use Network.set and compile")
    if not column.modelled:
        raise InputError(
            f"{name} is not an input of a compiled model, so changing it here has no effect; "
            "if the study uses it, use Network.set and compile"
        )
    return column


def sample_columns(
    columns: Mapping[str, ArrayLike],
    noun: str,
    copy: bool = True,
    axes: int = 0,
    column_of: Callable[[str], Column] = changeable,
) -> dict[str, Array]:
    """The columns as read-only arrays of shape (samples, rows), with up to `axes` between."""
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(f'expected a mapping such as {{"bus.pd": values}}, with a row per {noun}')
    arrays = {}
    for name, values in columns.items():
        array = as_array(name, column_of(name), values, copy)
        if not 1 <= array.ndim <= 2 + axes or not len(array):
            raise InputError(f"{name}: expected shape ({noun}s, rows), got {array.shape}")
        arrays[name] = array[:, None] if array.ndim == 1 else array.view()
        arrays[name].flags.writeable = False
    if len({len(array) for array in arrays.values()}) > 1:
        counts = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        first = f"{noun} {min(map(len, arrays.values())) + 1} is incomplete"
        raise InputError(f"the columns differ in their number of {noun}s: {counts}; {first}")
    return arrays


def sample_count(columns: Mapping[str, Array]) -> int:
    return len(next(iter(columns.values())))


def require_shapes(
    network: Network, columns: Mapping[str, Array], axes: tuple[int, ...] = ()
) -> None:
    """Between samples and rows a column may have the last of these axes, or all."""
    for name, values in columns.items():
        wanted = (len(values), *axes[len(axes) + 2 - values.ndim :], len(network[name]))
        if values.shape != wanted:
            table = split_name(name)[0]
            raise InputError(
                f"{name}: expected shape {wanted}, one column for each {table} row, "
                f"got {values.shape}"
            )


def sample_faults(network: Network, columns: Mapping[str, Array]) -> Iterator[validation.Fault]:
    """Every rule that some sample breaks."""
    inputs = network.inputs(columns)
    yield from validation.value_faults(inputs, columns)
    yield from validation.rule_faults(inputs, columns)


class Scenarios:
    """Scenarios give input columns several outcomes, each with a probability.

    Args:
        columns: Values by column, with the shape (scenarios, rows) or, with periods, (scenarios,
            periods, rows).
        probability: One for each scenario; by default they are equal. Probabilities that miss a sum
            of 1 by rounding alone are scaled to it.

    Examples:
        >>> len(co.Scenarios({"wind.available": [[10, 20], [30, 40]]}, probability=[0.3, 0.7]))
        2
    """

    def __init__(
        self, columns: Mapping[str, ArrayLike], probability: ArrayLike | None = None
    ) -> None:
        self.columns = sample_columns(columns, "scenario", axes=1)
        self.probability = _probabilities(probability, sample_count(self.columns))
        self.probability.flags.writeable = False

    def __len__(self) -> int:
        return len(self.probability)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __repr__(self) -> str:
        return f"<{len(self)} scenarios of {', '.join(self.columns)}>"


def _probabilities(given: ArrayLike | None, count: int) -> Array:
    if given is None:
        return np.full(count, 1 / count)
    probability = as_numbers("probability", given)
    if probability.shape != (count,):
        raise InputError(f"probability: expected shape ({count},), got {probability.shape}")
    for scenario in np.flatnonzero(~(probability >= 0))[:1]:
        raise InputError(
            f"scenario {scenario + 1} (index {scenario}): "
            f"the probability is {probability[scenario]:g}, but must be at least 0"
        )
    if not abs(probability.sum() - 1) <= PROBABILITY_ROUNDING:
        raise InputError(f"probability: the values sum to {probability.sum():.6g}, not to 1")
    return np.asarray(probability / probability.sum())


def generator(seed: int | None) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}") from None


class CorrelatedNormal:
    """Standard normal vectors. The stream of draws does not depend on how it is cut up."""

    def __init__(self, correlation: ArrayLike, size: int, seed: int | None) -> None:
        given = as_numbers("correlation", correlation)
        self._size, self._common, self._root = size, 0.0, None
        if given.ndim == 0 and 0 <= given <= 1:
            self._common = float(given)  # one shared factor, with no matrix to hold
        else:
            self._root = _square_root(given, size)
        self._random = generator(seed)

    def draw(self, count: int) -> Array:
        if self._root is not None:
            return np.asarray(self._random.standard_normal((count, self._size)) @ self._root.T)
        noise = self._random.standard_normal((count, self._size + 1))
        return np.asarray(
            self._common**0.5 * noise[:, :1] + (1 - self._common) ** 0.5 * noise[:, 1:]
        )


def _square_root(correlation: Array, size: int) -> Array:
    if correlation.ndim == 0:
        correlation = np.where(np.eye(size, dtype=bool), 1.0, correlation)
    if correlation.shape != (size, size):
        raise InputError(f"correlation: expected one value or shape ({size}, {size})")
    if not (np.allclose(correlation, correlation.T) and np.allclose(correlation.diagonal(), 1)):
        raise InputError("correlation must be symmetric, with 1 on the diagonal")
    values, vectors = np.linalg.eigh(correlation)
    if not values[0] >= -1e-9:
        raise InputError(
            f"no variables can have this correlation: an eigenvalue is {values[0]:.3g}"
        )
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)


def whole_or_chunks(
    draw: Callable[[int], dict[str, Array]], count: int, chunk_size: int | None
) -> dict[str, Array] | Iterator[dict[str, Array]]:
    if chunk_size is None:
        return draw(count)
    require_count("chunk_size", chunk_size)
    return (draw(min(chunk_size, count - start)) for start in range(0, count, chunk_size))
