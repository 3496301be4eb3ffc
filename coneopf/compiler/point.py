"""A primal-dual point of a block, read back by name in engineering units."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from coneopf.compiler.affine import Affine, Value, add_at_rows
from coneopf.compiler.assembly import restamp
from coneopf.compiler.block import Block
from coneopf.compiler.device import DEVICES, Injection, Output, stamped_devices
from coneopf.compiler.iterate import Iterate, RelationValues
from coneopf.compiler.layout import Kind
from coneopf.compiler.parts import Excess, Term
from coneopf.compiler.traced import Traced, gradients
from coneopf.errors import unknown
from coneopf.network.inputs import TableView
from coneopf.network.schema import SCHEMAS, Array, Column, split_name

_LOSS_PRICES = {"$/MWh": "MW per MW", "$/MVArh": "MW per MVAr"}


class Point:
    """x and z of one block, perhaps with a leading sample axis, and the objective's scale."""

    def __init__(self, block: Block, x: Array, z: Array, scale: float) -> None:
        self.block, self.x, self.z, self.scale = block, x, z, scale
        self.base_mva = block.base_mva
        self.leading = x.shape[:-1]
        self._results: dict[str, Array] = {}
        self._limit_gradients: dict[str, Array] = {}

    def table(self, name: str) -> TableView:
        return self.block.table(name)

    def evaluate(self, expression: Affine) -> Array:
        total = 0.0 if expression.constant is None else expression.constant
        for columns, value in expression.terms:
            total = total + value * _pick(self.x, columns)
        return np.asarray(total)

    def pu(self, name: str) -> Array:
        """A variable or named expression in per unit; 0 where it does not exist."""
        expression, where, _ = self.block.named[name]
        with np.errstate(invalid="ignore"):
            return self._full(np.where(where, self.evaluate(expression), 0.0))

    def dual(self, name: str) -> Array:
        """What the objective gains from one more per unit in each row of a group."""
        return _pick(self.z, self.block.layout.positions(name)) * self.scale

    @cached_property
    def relations(self) -> dict[str, RelationValues]:
        return {
            name: RelationValues(kind, [self.evaluate(side) for side in sides], where, weight)
            for part in self.block.parts.values()
            for name, (kind, sides, where, weight) in part.relations.items()
        }

    @cached_property
    def relaxed(self) -> dict[str, RelationValues]:
        """The relations that relax to cones."""
        return {name: seen for name, seen in self.relations.items() if seen.weight is not None}

    @property
    def excesses(self) -> dict[str, Excess]:
        """The variables by which limits give way, if they may."""
        return {name: e for part in self.block.parts.values() for name, e in part.excess.items()}

    def cone_gap(self, name: str) -> Array:
        """How far a relaxed value lies above its exact one, in per unit; 0 if there is none."""
        if name not in self.relaxed:
            return np.zeros(len(self.table(split_name(name)[0])))
        return self.relaxed[name].gap

    def absorbed(self, name: str, impedance: Value) -> Array:
        """The MW or MVAr that a relaxed value's slack takes up in a resistance or reactance."""
        return np.asarray(self.cone_gap(name) * impedance * self.base_mva)

    def iterate(
        self, penalties: Mapping[str, Array] | None = None, proximal: float = 0.0
    ) -> Iterate:
        return Iterate(self.relations, penalties or {}, proximal)

    def mismatch(self, balance: str) -> Array:
        """The MW or MVAr left over in each row of a balance by the devices' exact equations."""
        kept = self.block.layout.groups[balance].kept
        total = np.zeros((*self.leading, len(kept)))
        for name, rows, power in self._exact_injections:
            if name == balance:
                add_at_rows(total, rows, power)
        return np.where(kept, total * self.base_mva, 0.0)

    @cached_property
    def _exact_injections(self) -> list[Injection]:
        found: list[Injection] = []
        for device, part in self.block.parts.items():
            exact = DEVICES[device].exact if device in DEVICES else None
            stamped = part.relief if exact else part.injections
            found.extend((name, rows, self.evaluate(power)) for name, rows, power in stamped)
            found.extend(exact(self) if exact else ())
        return found

    def cost(self, *kinds: Kind) -> Array:
        """These parts of each sample's objective."""
        total = np.zeros(self.leading)
        for device in self.block.parts:
            for values in self.costs_by_row(device, *kinds):
                total = total + values.sum(axis=-1)
        return total

    def costs_by_row(self, device: str, *kinds: Kind) -> list[Array]:
        """The value of each of a device's terms in these parts of the objective."""
        terms = self.block.parts[device].terms
        return [term.value * self._weight(term) for term in terms if term.kind in kinds]

    def gradient(self, name: str) -> Array:
        """The derivative of the optimal objective by an input column, from the Lagrangian."""
        if name in self._limit_gradients:
            return self._limit_gradients[name]
        return self._gradients([name])[name]

    def price_all_limits(self) -> None:
        """Prepare every shadow price with one restamp, where each would otherwise take its own."""
        names = [name.replace(".mu_", ".") for name in _limits(self.block)]
        self._limit_gradients = self._gradients(names)

    def _gradients(self, names: Sequence[str]) -> dict[str, Array]:
        block = self.block
        sources = {name: Traced(block.inputs.column(name).astype(np.float64)) for name in names}
        varying = {**block.inputs.varying, **sources}
        traced = restamp(block, block.network, varying, names, block.iterate)
        terms = (term for part in traced.parts.values() for term in part.terms)
        weighted = [(t.value, self._weight(t)) for t in terms if isinstance(t.value, Traced)]
        for part in traced.parts.values():
            for group, (low, high) in part.ranges.items():
                weighted += self._one_sided(group, low, high)
        slopes = zip(names, gradients(weighted, [*sources.values()]), strict=True)
        return {name: self._full(np.zeros(sources[name].shape) + slope) for name, slope in slopes}

    def _one_sided(self, group: str, low: Value, high: Value) -> list[tuple[Traced, Array]]:
        """Where a range closes, move its net multiplier to the one side that holds the point."""
        if not (isinstance(low, Traced) or isinstance(high, Traced)) or not (low == high).any():
            return []
        z_low, z_high, z_fixed = (
            self.dual(name) if self.block.layout.has(name) else 0.0
            for name in (f"{group}.min", f"{group}.max", f"{group}.fixed")
        )
        moved = (np.minimum(z_low - z_high + z_fixed, 0.0) + z_high - z_fixed / 2) * (low == high)
        sides = [(high, moved), (low, -moved)]
        return [(side, weight) for side, weight in sides if isinstance(side, Traced)]

    def __getitem__(self, name: str) -> Array:
        if name not in self._results:
            with np.errstate(all="ignore"):
                self._results[name] = result = np.array(self._full(self._compute(name)))
            result[np.isnan(self.x[..., 0])] = np.nan
            result.flags.writeable = False
        return self._results[name]

    def _compute(self, name: str) -> Array:
        table, column = split_name(name)
        named = self.block.named.get(name)
        if named and named.unit:
            return self.pu(name) / self.block.per_unit(named.unit)
        if output := _outputs(self.block).get(name):
            return output.compute(self)
        if name in _limits(self.block):
            return self._shadow_price(table, column.removeprefix("mu_"))
        if table in SCHEMAS and not len(self.table(table)):
            return np.zeros(0)
        raise unknown("result", name, result_units(self.block))

    def _shadow_price(self, table: str, column: str) -> Array:
        """What the objective falls by for each unit that a limit gives way."""
        outward = 1.0 if SCHEMAS[table].column(column).limit == "upper" else -1.0
        price = -outward * self.gradient(f"{table}.{column}")
        for pair in SCHEMAS[table].ranges:
            low, high = (self.table(table)[limit] for limit in pair)
            sides = {SCHEMAS[table].column(limit).limit for limit in pair}
            if column in pair and sides == {"lower", "upper"} and (low == high).any():
                # Where two limits meet, only the net of their prices has a meaning.
                other = self.gradient(f"{table}.{pair[1 - pair.index(column)]}")
                price = np.where(low == high, np.maximum(price - outward * other, 0.0), price)
        return np.asarray(price + 0.0)  # adding 0 clears negative zeros

    def _weight(self, term: Term) -> Array:
        """What a term's value is multiplied by in the Lagrangian, cost - z'(b - Ax)."""
        x = np.ones(term.length) if term.columns is None else _pick(self.x, term.columns)
        if term.rows is None:
            return x * x if term.kind == Kind.SQUARE else x
        start = self.block.layout.start(term.kind) + term.shift
        return np.asarray(
            -self.scale * x * _pick(self.z, np.where(term.rows < 0, -1, term.rows + start))
        )

    def _full(self, values: Array) -> Array:
        return np.broadcast_to(values, (*self.leading, values.shape[-1]))


def _pick(values: Array, positions: Array) -> Array:
    """Position -1 is a column or row that is left out, and reads as 0."""
    picked = np.take(values, positions, axis=-1, mode="clip")
    picked[..., positions < 0] = 0.0
    return picked


def result_units(block: Block) -> dict[str, str]:
    """Every result that a block offers, with its unit."""
    units = {name: named.unit for name, named in block.named.items() if named.unit}
    units |= {name: output.unit for name, output in _outputs(block).items() if output.listed}
    objective = block.options.objective_unit
    if objective == "MW":
        units = {name: _LOSS_PRICES.get(unit, unit) for name, unit in units.items()}
    return units | {name: f"{objective} per {c.unit}" for name, c in _limits(block).items()}


def _outputs(block: Block) -> Mapping[str, Output]:
    return {name: out for device in stamped_devices(block) for name, out in device.outputs.items()}


def _limits(block: Block) -> Mapping[str, Column]:
    schemas = (device.schema for device in stamped_devices(block) if device.schema)
    return {
        f"{s.name}.mu_{c.name}": c for s in schemas for c in s.columns if c.limit and c.modelled
    }
