"""The convex part of a block: variables, rows, injections and costs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant
from coneopf.compiler.copies import Clock
from coneopf.compiler.iterate import Iterate
from coneopf.compiler.layout import Kind, Layout, stand_in
from coneopf.compiler.options import Options
from coneopf.compiler.parts import DeviceStamp, Excess, Named, Term
from coneopf.compiler.switched import switched
from coneopf.compiler.traced import Traced
from coneopf.network.inputs import TableView
from coneopf.network.network import Network
from coneopf.network.schema import SCHEMAS, Array

POWER_UNITS = ("MW", "MVAr", "MVA", "MWh", "MW/h")
# What giving way costs when infeasibility is diagnosed, by unit; 1 for all others.
_RELUCTANCE = {"MW": 3.0, "MVAr": 2.0}


_NOTHING = constant(None)


class ConvexBlock:
    """The interface through which a device adds variables, rows, injections and costs.

    Every call covers all rows of a table, and `where` says which of them exist. Data and masks
    may have a sample axis. A row or variable that is in the layout but not wanted is made
    neutral, so that the sparsity pattern holds.
    """

    def __init__(
        self,
        network: Network,
        varying: Mapping[str, Value],
        options: Options,
        layout: Layout,
        first: Network,
        iterate: Iterate | None = None,
        appended: Mapping[str, Callable[[Any], None]] | None = None,
    ) -> None:
        self.iterate = iterate
        # Stamps that follow the devices', by name.
        self.appended = appended or {}
        self.network = network
        self.inputs = network.inputs(varying)
        self.samples = max((len(v) for v in varying.values() if v.ndim == 2), default=1)
        # The network as first compiled. Scaling that is taken from it stays put as data changes.
        self.first = first
        self.base_mva = first.base_mva
        self.options = options
        self.layout = layout
        self.parts: dict[str, DeviceStamp] = {}
        self.named: dict[str, Named] = {}
        self._part = DeviceStamp()

    def begin(self, device: str) -> None:
        self._part = self.parts[device] = DeviceStamp()
        self.inputs.reads = self._part.reads

    def end(self) -> None:
        """What is read from here on, for results, is no dependency of the last device."""
        self.inputs.reads = set()

    @property
    def tie_break_price(self) -> float:
        """For a per unit. A state's variants share it."""
        return self.options.tie_break * self.base_mva / self.options.copies.per_state

    def table(self, name: str) -> TableView:
        """Return the input columns of the table with this `name`, in engineering units.

        Examples:
            >>> pmax = block.table("gen").pmax / block.base_mva
        """
        return self.inputs[name]

    def __getitem__(self, name: str) -> Affine:
        """A variable or expression of this device or an earlier one."""
        self._part.reads.add(name)
        return self.named[name].expression

    def may_move(self, column: str) -> bool:
        """Whether rows must hold for any value of this limit, and so cannot be derived from it."""
        self._part.rests_on.add(column)
        return column in self.options.moving

    def needs(self, name: str, where: Array) -> bool:
        """Return whether a group has any rows, so that a device can skip work on an empty one.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> if block.needs("gen.floor", on):
            ...     block.nonneg("gen.floor", p, on)
        """
        return self.layout.has(name) or bool(where.any())

    def per_unit(self, unit: str) -> float:
        """Return the factor that takes a value in this `unit` to the block's own.

        Examples:
            >>> block.per_unit("MW")
            0.01
        """
        return 1 / self.base_mva if unit in POWER_UNITS else np.pi / 180 if unit == "deg" else 1.0

    def give(
        self, column: str, where: Array, squared: bool = False, sign: float = 0, weight: float = 0
    ) -> Affine:
        """Return how far a limit gives way, in per unit. That is 0 unless violations are sought.

        Args:
            column: The limit, such as "gen.pmax".
            where: A mask of the table's rows for which it exists.
            squared: Whether the rows hold the square of the limit.
            sign: 1 if it gives way upwards and -1 if downwards; by default as the column declares.
            weight: What giving way costs beside other limits; by default it follows from the unit.

        Examples:
            >>> most = block.give("gen.pmax", on) + gen.pmax / block.base_mva
            >>> block.nonneg("gen.cap", most - p, on)
        """
        if not self.options.elastic:
            return _NOTHING
        table, field = column.split(".")
        declared = SCHEMAS[table].column(field)
        sign = sign or (1.0 if declared.limit == "upper" else -1.0)
        name = f"{column}.{'up' if sign > 0 else 'down'}"
        if name not in self._part.excess:
            self._part.excess[name] = Excess(column, sign, squared)
            priced = self.options.objective != "violation"
            where = where & ~self._on_timeline(where.shape[-1]) if priced else where
            excess = self.variable(name, where)
            self.nonneg(f"{name}.min", excess, where)
            # A slight tilt breaks ties, which would spread the excess over many rows.
            tilt = np.linspace(1.0, 1.01, where.shape[-1])
            price = tilt * (weight or _RELUCTANCE.get(declared.unit, 1.0))
            if priced:
                per_unit = (self.options.violation_cost or 0) * self.base_mva
                price = np.full(len(tilt), (weight or 1.0) * per_unit)
            self._add(Kind.PENALTY if priced else Kind.COST, None, 0, excess * price)
        return self[name]

    def rating(self, column: str, on: Array) -> tuple[Value, Array, Array]:
        """A rating in per unit, where it applies, and the factor that brings it near 1."""
        table, name = column.split(".")
        rate, first = self.table(table)[name] / self.base_mva, self.first[column]
        unit = self.base_mva / np.where((first > 0) & (first < np.inf), first, self.base_mva)
        return rate, on & (rate > 0) & (rate < np.inf), unit

    def variable(
        self,
        name: str,
        where: Array,
        unit: str | None = None,
        sets: str | None = None,
        *,
        integer: bool = False,
    ) -> Affine:
        """Add a variable with a column for each row, and return it.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            unit: The unit in which it is reported as a result.
            sets: A result that it alone decides, for use as a first stage.
            integer: Whether it takes only whole numbers, before any `unit` is applied.

        Examples:
            >>> spare = block.variable("gen.spare", on, "MW")
        """
        group = self.layout.group(name, Kind.VARIABLE, where)
        if integer and not self.options.relax:
            self.layout.integers.add(name)
        if unit or sets:
            self.layout.decisions[sets or name] = name
        present = 1.0 if group.matches(where) else switched(where, 1.0, 0.0)
        return self.define(name, Affine([(group.index, present)]), where, unit)

    def clock(self, table: str) -> Clock:
        """Return the periods' `hours`, and masks such as `is_last`, shaped for the rows of a
        `table`.

        Examples:
            >>> energy = p * block.clock("gen").hours
        """
        return Clock(self.options.copies, self.samples, len(self.table(table)))

    def _on_timeline(self, rows: int) -> Array:
        return Clock(self.options.copies, self.samples, rows).on_timeline

    def earlier(self, name: str, where: Array, lag: int = 1) -> Affine:
        """Return a variable's value `lag` periods before, or 0 where that is not wanted.

        A negative lag looks ahead, and both reach round the ends of the horizon, which must be
        longer than the lag. Off the timeline, as after an outage, the value is free.

        Args:
            name: The variable.
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> change = p - block.earlier("gen.pg", on)
        """
        if (periods := self.options.copies.periods) > 1:
            self.layout.stand_ins[stand_in(name, lag)] = name, lag % periods
            return self.variable(stand_in(name, lag), where)
        timed = self._on_timeline(where.shape[-1])
        own = self[name] * (where & timed).astype(np.float64)
        return own if timed.all() else own + self.variable(f"{name}.earlier", where & ~timed)

    def define(self, name: str, value: Affine, where: Array, unit: str | None = None) -> Affine:
        """Name an expression, so that later devices can read it, and return it.

        Args:
            name: The name of what is added, as "table.name".
            value: The expression, in per unit.
            where: A mask of the table's rows for which it exists.
            unit: The unit in which it is reported as a result.

        Examples:
            >>> half = block.define("gen.half", p * 0.5, on, "MW")
        """
        self.named[name] = self._part.named[name] = Named(value, where, unit)
        return value

    def zero(self, name: str, expression: Affine, where: Array) -> None:
        """Add rows that keep an `expression` at 0.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> block.zero("gen.power_factor", q - p * 0.2, on)
        """
        self._rows(name, Kind.ZERO, [expression], where)

    def nonneg(self, name: str, expression: Affine, where: Array, lazy: bool = False) -> None:
        """Add rows that keep an `expression` at or above 0.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            lazy: Whether the rows rarely bind, so that a solver may check them later.

        Examples:
            >>> block.nonneg("gen.power_factor", p - q, on)
        """
        self._rows(name, Kind.NONNEG, [expression], where, lazy)

    def nonneg_sum(self, name: str, parts: Sequence[tuple[Array, Affine]], where: Array) -> None:
        """Add rows that each keep a sum of many items at or above 0.

        Row -1 leaves an item out. Items must be 0 where their row is off.

        Args:
            name: The name of what is added, as "table.name".
            parts: Pairs of the row for each item, and the items.
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> block.nonneg_sum("bus.generation", [(at, p)], block.table("bus").in_service())
        """
        index = self.layout.group(name, Kind.NONNEG, where).index
        self._add(Kind.NONNEG, index, 0, constant(1.0 * ~where))
        for rows, items in parts:
            self._add(Kind.NONNEG, np.where(rows < 0, np.int32(-1), index[rows]), 0, items)

    def cone(self, name: str, sides: Sequence[Affine], where: Array, lazy: bool = False) -> None:
        """Add cones that keep the first of the `sides` at or above the norm of the rest.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            lazy: Whether the rows rarely bind, so that a solver may check them later.

        Examples:
            >>> block.cone("gen.power_factor", [p * 1.1, p, q], on)
        """
        self._rows(name, Kind.SOC, sides, where, lazy)

    def rotated_cone(
        self, name: str, a: Affine, b: Affine, sides: Sequence[Affine], where: Array
    ) -> None:
        """Add cones that keep `a` * `b` at or above the sum of the squares of the `sides`.

        They also keep both factors at or above 0, and are best conditioned when the two are alike.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> block.rotated_cone("gen.reactive", p, w, [q], on)
        """
        a, b = a * 0.5, b * 0.5
        self.cone(name, [a + b, a - b, *sides], where)

    def semidefinite(self, name: str, matrix: Sequence[Sequence[Affine]], where: Array) -> None:
        """Keep a symmetric matrix positive semidefinite. Only its upper triangle is read.

        Args:
            name: The name of what is added, as "table.name".
            matrix: Its entries, as rows of expressions.
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> block.semidefinite("gen.reactive", [[p, q], [q, w]], on)
        """
        upper = [(i, j) for j in range(len(matrix)) for i in range(j + 1)]
        group = self.layout.group(name, Kind.PSD, where, len(upper))
        exact = group.matches(where)
        for shift, (i, j) in enumerate(upper):
            entry = matrix[i][j] if i == j else matrix[i][j] * 2**0.5
            entry = entry if exact else entry.masked(where, float(i == j))
            self._add(Kind.PSD, group.index, shift, entry)

    def equal_where_set(self, name: str, value: Affine, setting: Value, where: Array) -> None:
        """value = setting, where the setting is not nan."""
        if self.needs(name, held := where & ~np.isnan(setting)):
            self.zero(name, value - setting, held)

    def circle(self, column: str, flow: Sequence[Affine], on: Array, name: str = "") -> None:
        """Keep the norm of a `flow` within a `column` of ratings, in which 0 means no limit.

        Args:
            on: A mask of the rows that are in service.
            name: The name of the cones; by default that of the column.

        Examples:
            >>> block.circle("gen.pmax", [p, q], on, "gen.circle")
        """
        table, field = column.split(".")
        if not self.needs(name or column, self.table(table)[field] > 0):
            return
        rate, rated, unit = self.rating(column, on)
        if self.needs(name or column, rated):
            sides = [(self.give(column, rated) + rate) * unit, *(side * unit for side in flow)]
            self.cone(name or column, sides, rated, lazy=True)

    def between(
        self, name: str, low: Value, value: Affine, high: Value, where: Array, lazy: bool = False
    ) -> None:
        """Keep a `value` between `low` and `high`, in per unit. Infinite sides are left out.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            lazy: Whether the rows rarely bind, so that a solver may check them later.

        Examples:
            >>> block.between("gen.voltage", 0.98**2, w, 1.04**2, on)
        """
        self._part.ranges[name] = (low, high)
        # Two inequalities that meet leave no interior, so they become one equation.
        fixed = (low == high) & where
        if self.needs(f"{name}.fixed", fixed):
            loose = (where & ~fixed).reshape(-1, where.shape[-1]).any(axis=0)
            fixed = fixed & ~loose & ~self.layout.kept(f"{name}.max", len(loose))
            self.zero(f"{name}.fixed", value - (low + high) / 2, fixed)
            where = where & ~fixed
        if self.needs(f"{name}.min", bounded := where & (low > -np.inf)):
            self.nonneg(f"{name}.min", value - low, bounded, lazy)
        if self.needs(f"{name}.max", bounded := where & (high < np.inf)):
            self.nonneg(f"{name}.max", high - value, bounded, lazy)

    def within(self, name: str, value: Affine, low: str, high: str, where: Array) -> None:
        """Keep a `value` between the limit columns `low` and `high`. Those in pu limit its square
        root.

        Args:
            name: The name of the rows, which begins with that of the columns' table.
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> block.within("gen.with_margin", p * 1.05, "pmin", "pmax", on)
        """
        table = name.partition(".")[0]
        unit, columns = SCHEMAS[table].column(low).unit, self.table(table)
        squared, factor = unit == "pu", self.per_unit(unit)
        least, most = (columns[c] ** 2 if squared else columns[c] * factor for c in (low, high))
        if self.options.elastic:
            value = value + self.give(f"{table}.{low}", where, squared)
            value = value - self.give(f"{table}.{high}", where, squared)
        self.between(name, least, value, most, where)

    def balance(self, name: str, where: Array, load: str = "") -> None:
        """Add rows in which all that is injected sums to zero.

        Args:
            name: The name of what is added, as "table.name".
            where: A mask of the table's rows for which it exists.
            load: The input column of their load, which a diagnosis may then change.

        Examples:
            >>> block.balance("gen.fuel", on)
            >>> block.inject("gen.fuel", np.arange(len(gen)), block.variable("gen.burnt", on) - p)
        """
        self.layout.group(name, Kind.ZERO, where)
        if load and self.options.elastic:
            # The last resort, for what neither a limit nor shedding can mend.
            less, more = (self.give(load, where, sign=sign, weight=100) for sign in (-1, 1))
            self.inject(name, np.arange(where.shape[-1]), less - more)
            self._part.relief.append(self._part.injections[-1])

    def inject(self, balance: str, rows: Array, power: Affine) -> None:
        """Add `power` into these `rows` of a `balance`. Its constant must be 0 where it is off.

        Examples:
            >>> block.inject(P_BALANCE, at, p * -0.02)  # the stations' own use
        """
        self._part.injections.append((balance, rows, power))
        self._add(Kind.ZERO, self.layout.groups[balance].index[rows], 0, power)

    def supply(self, balance: str, rows: Array, power: Affine) -> None:
        """Add `power` into these `rows` of a `balance`, from a source whose surplus may be spilled.

        Examples:
            >>> block.supply(P_BALANCE, at, p * 0.02)
        """
        self._part.sources.append((balance, rows))
        self.inject(balance, rows, power)

    def cost(self, cost: Affine, kind: Kind = Kind.COST) -> None:
        """Add the sum over rows to the objective. Its constant must be 0 where it is off.

        Args:
            cost: An expression in $/h.
            kind: The part of the objective that it counts in. Devices keep the default.

        Examples:
            >>> block.cost(p * (5 * block.base_mva))  # 5 $/MWh
        """
        if self.options.copies.variants and kind != Kind.TIE_BREAK:
            rows = len(cost.terms[0][0]) if cost.terms else cost.constant.shape[-1]
            cost = cost * (self._on_timeline(rows) * 1.0)
        self._add(kind, None, 0, cost)

    def loss(self, name: str, power: Affine, where: Array) -> Affine:
        """Name a loss as a result. It counts when the objective is "loss".

        Args:
            name: The name of what is added, as "table.name".
            power: The loss, in per unit.
            where: A mask of the table's rows for which it exists.

        Examples:
            >>> own_use = block.loss("gen.own_use", p * 0.02, on)
        """
        if self.options.objective == "loss":
            self.cost(power * self.base_mva)
        return self.define(name, power, where, "MW")

    def square_cost(self, variable: Affine, price: Value, name: str) -> None:
        """Add the sum of `price` times the square of a `variable` to the objective.

        Args:
            name: The name of what is added, as "table.name".

        Examples:
            >>> block.square_cost(q, np.full(len(gen), 10.0), "gen.q_squared")
        """
        ((columns, present),) = variable.terms
        wanted = (price != 0) & (columns >= 0)
        if self.options.copies.variants:
            price = price * self._on_timeline(len(columns))
        if not isinstance(price, Traced):  # a price of 0 needs no entry, but has a derivative
            if not self.needs(name, wanted):
                return
            kept = self.layout.group(name, Kind.SQUARE, wanted).kept
            columns = np.where(kept, columns, np.int32(-1))
        self._part.terms.append(Term(Kind.SQUARE, None, 0, columns, price * present))

    def _rows(
        self, name: str, kind: Kind, sides: Sequence[Affine], where: Array, lazy: bool = False
    ) -> None:
        group = self.layout.group(name, kind, where, len(sides), lazy)
        exact = group.matches(where)
        for shift, side in enumerate(sides):
            neutral = 1.0 if shift == 0 and kind != Kind.ZERO else 0.0
            self._add(kind, group.index, shift, side if exact else side.masked(where, neutral))

    def _add(self, kind: Kind, rows: Array | None, shift: int, expression: Affine) -> None:
        terms = self._part.terms
        for columns, value in expression.terms:
            terms.append(Term(kind, rows, shift, columns, value))
        # Inequalities always get a constant: it keeps them slack while they are neutral.
        if expression.constant is not None:
            terms.append(Term(kind, rows, shift, None, expression.constant))
        elif shift == 0 and kind in (Kind.NONNEG, Kind.SOC):
            terms.append(Term(kind, rows, shift, None, 0.0))
