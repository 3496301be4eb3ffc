"""The block that devices stamp, and what each formulation makes of their nonconvex equations.

kind        loop, dc       soc, sdp       around an iterate      ac
squares     cone           cone           cone, pulled tight     held
norm        cone           cone           cone, pulled tight     held
product     McCormick      McCormick      tangent plane          held
over_root   least value    least value    tangent plane          held
angle       flat tangent   dropped        tangent plane          held
"""

from collections.abc import Sequence

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant
from coneopf.compiler.convex_block import ConvexBlock
from coneopf.compiler.iterate import ITERATE, Iterate
from coneopf.compiler.layout import Kind
from coneopf.compiler.parts import Relation
from coneopf.network.schema import Array
from coneopf_backends.relations import ANGLE, NORM, OVER_ROOT, PRODUCT, SQUARES

Range = tuple[Value, Value]
_FLAT_SLOPE = ANGLE.gradient(ANGLE.neutral(3))[2]  # by imag; that by real is 0


class Block(ConvexBlock):
    """A device adds its variables, rows, relations, injections and costs through a block.

    Every call covers all rows of a table, and `where` says which of them exist. A relation is a
    nonconvex equation, which the formulation relaxes, linearises, drops or holds.

    Attributes:
        base_mva: The power that is 1 per unit.
        options: The choices made in `compile`, such as `objective`.

    Examples:
        >>> voltage_squared = block["bus.w"]  # a variable of an earlier device
    """

    def loss_cone(
        self, name: str, l: Affine, w: Affine, flow: Sequence[Affine], where: Array, weight: Value
    ) -> None:
        """State that `l` * `w` is the sum of the squares of the `flow`.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            weight: The size of the impedance that the squared current `l` flows through.

        Examples:
            >>> l = block.variable("gen.l", on)
            >>> block.loss_cone("gen.l", l, w, [p, q], on, np.full(len(gen), 0.01))
        """
        relation = self._declare(name, Relation(SQUARES, (l, w, *flow), where, weight))
        size = np.sqrt(weight + 1e-5)
        if self.options.held:  # times `size`, the residual is alike for stiff and weak branches
            scaled = (l * size, w, *(side * np.sqrt(size) for side in flow))
            self._hold(f"{name}.cone", relation._replace(sides=scaled))
        else:
            # Balanced by a guess of the flow, fitted to PGLib: stiffer branches carry more.
            typical = 0.25 / size
            if not self._linearised_at() and self.iterate:
                seen = self.iterate.relations[name]
                ratio = seen.value / np.maximum(seen.sides[1], 1e-6)
                typical = np.sqrt(np.where(seen.where, ratio, 1.0).clip(0.1, 1e6))
            self.rotated_cone(f"{name}.cone", l / typical, w * typical, flow, where)
        self._pull_tight(name, relation)

    def norm_cone(self, name: str, flow: Sequence[Affine], where: Array, weight: Value) -> Affine:
        """Return a variable for the norm of a `flow`.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            weight: The loss that each unit of it causes.

        Examples:
            >>> apparent = block.norm_cone("gen.s", [p, q], on, np.full(len(gen), 0.01))
        """
        if not self.needs(name, where):
            return constant(0.0)
        size = self.variable(name, where)
        relation = self._declare(name, Relation(NORM, (size, *flow), where, weight))
        if self.options.held:
            self._hold(f"{name}.cone", relation)
        elif len(flow) == 1:
            self.nonneg(f"{name}.forward", size - flow[0], where)
            self.nonneg(f"{name}.backward", size + flow[0], where)
        else:
            self.cone(f"{name}.cone", relation.sides, where)
        self._pull_tight(name, relation)
        return size

    def norm_over_root(
        self,
        name: str,
        flow: Sequence[Affine],
        w: Affine,
        highest: Value,
        where: Array,
        weight: Value,
    ) -> Affine:
        """Return the norm of a `flow`, divided by the square root of `w`.

        Args:
            name: The name of what is added, as "table.name".
            highest: The most that the root can be. A relaxation divides by this.
            where: A mask of the table's rows for which it exists.
            weight: The loss that each unit of it causes.

        Examples:
            >>> weight = np.full(len(gen), 0.01)
            >>> current = block.norm_over_root("gen.s", [p, q], w, 1.06, on, weight)
        """
        size, own = self.norm_cone(name, flow, where, weight), f"{name}.over_root"
        if not self.needs(name, where):
            return size
        if self.options.held:
            value = self.variable(own, where)
        else:
            value = size * np.where(highest > 0, 1.0 / highest, 0.0)
        relation = self._declare(own, Relation(OVER_ROOT, (value, size, w), where))
        if self.options.held:
            self._hold(f"{own}.held", relation)
        elif iterate := self._linearised_at():
            # The norm's own variable may still be slack there, so its exact value is taken.
            seen = iterate.relations[own]
            exact = NORM.value(iterate.relations[name].sides)
            at = seen._replace(sides=(seen.value, exact, seen.sides[2]))
            return relation.tangent(at.usable_sides())
        return value

    def product(
        self, name: str, x: Affine, y: Affine, x_range: Range, y_range: Range, where: Array
    ) -> Affine:
        """Return a variable for `x` * `y`. Other rows must keep each factor within its range.

        Args:
            name: The name of what is added, as "table.name".
            x_range: The least and the most that `x` can be.
            y_range: The same for `y`.
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> scaled = block.product("gen.pw", p, w, (0.0, 3.2), (0.9, 1.13), on)
        """
        z = self.variable(f"{name}.product", where)
        relation = self._declare(f"{name}.product", Relation(PRODUCT, (z, x, y), where))
        if self.options.held:
            self._hold(f"{name}.held", relation)
        elif iterate := self._linearised_at():
            at = iterate.relations[f"{name}.product"].usable_sides()
            self.zero(f"{name}.tangent", relation.tangent(at) - z, where)
            # The tangent's error is the product of two steps, so one of them is charged for.
            distance = self.variable(f"{name}.distance", where)
            self.rotated_cone(f"{name}.proximal", distance, constant(1.0), [x - at[1]], where)
            self.cost(distance * iterate.proximal, Kind.TIE_BREAK)
        else:  # McCormick's envelope: the tangent planes at the corners of the ranges
            for x_side, x_end in zip(("low", "high"), x_range, strict=True):
                for y_side, y_end in zip(("low", "high"), y_range, strict=True):
                    above = z - relation.tangent((0.0, x_end, y_end))
                    finite = where & (np.abs(x_end) < np.inf) & (np.abs(y_end) < np.inf)
                    row = above if x_side == y_side else -above
                    self.nonneg(f"{name}.{x_side}_{y_side}", row, finite)
        return z

    def angle(
        self, name: str, phi: Affine, real: Affine, imag: Affine, where: Array, scale: Value = 1.0
    ) -> Affine:
        """State that `phi` is the angle of `real` + j `imag`, which lies near 1 / `scale`.

        It returns that angle as the formulation has it, for use in limits.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> lag = block.angle("gen.lag", block.variable("gen.phi", on), w, q * 0.1, on)
        """
        relation = self._declare(name, Relation(ANGLE, (phi, real, imag), where))
        if self.options.held:
            self._hold(name, relation)
        if self.options.held or not self.options.angles:
            return phi
        if iterate := self._linearised_at():
            linear = relation.tangent(iterate.relations[name].usable_sides())
            if name in iterate.penalties:
                phi = phi + self._let_off(name, where, iterate.penalties[name])
        else:
            linear = imag * (_FLAT_SLOPE * scale)
        self.zero(name, phi - linear, where)
        return linear

    def tighten(self, name: str, expression: Affine, where: Array, lazy: bool = False) -> None:
        """Add `expression` >= 0, which the exact equations imply. It is left out if they are held.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            lazy: Whether the rows rarely bind, so that a solver may check them later.

        Examples:
            >>> block.tighten("gen.floor", p, on)
        """
        if not self.options.held:
            self.nonneg(name, expression, where, lazy)

    def tighten_cone(
        self, name: str, a: Affine, b: Affine, sides: Sequence[Affine], where: Array
    ) -> None:
        """Add `a` * `b` >= sum(`sides`^2), which the exact equations imply, to a plain relaxation.

        It may be tight wherever they hold, so it is also left out while an exact point is sought.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> block.tighten_cone("gen.reactive", p, w, [q], on)
        """
        if not (self.options.held or self._linearised_at()):
            self.rotated_cone(name, a, b, sides, where)

    def _linearised_at(self) -> Iterate | None:
        """The point at which to linearise, while an exact point is sought."""
        self._part.reads.add(ITERATE)
        return self.iterate if self.iterate and self.iterate.penalties else None

    def _declare(self, name: str, relation: Relation) -> Relation:
        self._part.relations[name] = relation
        return relation

    def _hold(self, name: str, relation: Relation) -> None:
        """Rows as for a cone, with the kind's tag, and its neutral point where they are off."""
        kind, sides, where, _ = relation
        group = self.layout.group(name, Kind.SOC, where, len(sides))
        self.layout.tags[name], everywhere = kind.tag, group.matches(where)
        for shift, (side, neutral) in enumerate(zip(sides, kind.neutral(len(sides)), strict=True)):
            side = side + 0.0  # the constant needs its place, whether a row is off or not
            rows = side if everywhere else side.masked(where, neutral)
            self._add(Kind.SOC, group.index, shift, rows)

    def _pull_tight(self, name: str, relation: Relation) -> None:
        """Price a cone's value: by the tie-break, and above its tangent plane at an iterate."""
        value, weight = relation.sides[0], relation.weight
        if not self.options.held and (iterate := self._linearised_at()):
            slack = value - relation.tangent(iterate.relations[name].usable_sides())
            self.cost(slack * (iterate.penalties[name] * weight * relation.where), Kind.TIE_BREAK)
        if price := self.tie_break_price:
            self.cost(value * (weight * price), Kind.TIE_BREAK)

    def _let_off(self, name: str, where: Array, price: Array) -> Affine:
        """Far from an exact point, linearised angles may only agree if they can give at a price."""
        ahead, behind = (self.variable(f"{name}.{side}", where) for side in ("ahead", "behind"))
        self.nonneg(f"{name}.ahead.min", ahead, where)
        self.nonneg(f"{name}.behind.min", behind, where)
        self.cost((ahead + behind) * price, Kind.TIE_BREAK)
        return ahead - behind
