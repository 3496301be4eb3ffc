"""How often and how much load is shed, over independent samples."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Generic, TypeVar

import numpy as np

from coneopf.compose.problem import Problem
from coneopf.display import LISTED, TextColumn, counted, text_table
from coneopf.network.network import Network
from coneopf.network.schema import Array
from coneopf.results.estimates import BoundedMean, Estimate, Estimates, scaled
from coneopf.results.peak_loads import PeakLoads
from coneopf_backends import Status

# A solver ends near 0, never on it. Less than these shares of the MVA base or of the peak load
# is put down to that.
DUST_OF_BASE, DUST_OF_LOAD = 1e-5, 1e-6

Figure = TypeVar("Figure", Estimate, Estimates)


@dataclass(frozen=True, eq=False)
class LossOfLoad(Generic[Figure]):
    """This holds `lolp`, the probability of shedding, and `shed`, its mean in MW, for several
    places.

    With periods both are means over time, and `lole` in hours and `eens` in MWh are their totals.
    Without periods those two are None.

    Examples:
        >>> report = co.compile(net, "dc", shed_cost=1e4).solve_many(loads).adequacy()
        >>> len(report.bus.lolp), report.bus.lole
        (8, None)
    """

    lolp: Figure
    shed: Figure
    lole: Figure | None
    eens: Figure | None


@dataclass(frozen=True, eq=False, repr=False)
class Adequacy(LossOfLoad[Estimate]):
    """`Runs.adequacy` returns this report of the system's loss of load.

    `unsolved` samples count as losing all their load, but as losing none in each interval's `low`.
    `shedding` counts the solved samples that shed more than `threshold` MW at some time, and
    `statuses` the samples with each status. `hours` is the periods' total length.

    The sample is the independent unit, however many periods and scenarios it holds. Without those,
    `lolp` has the exact interval of Clopper and Pearson. The other figures use a beta approximation
    to Gaffke's interval for a bounded mean. Its upper end allows for one more sample that loses all
    load, so it is above 0 even if nothing was shed.

    Figures by bus are not unique. The simplex method, which "auto" takes for sampled outages with
    linear costs under "dc", puts a shortage on few buses. "lanes" spreads it over all that could
    bear it.

    Attributes:
        lolp: The probability of shedding, as an `Estimate`. With periods it is a mean over time.
        shed: The mean shed in MW, likewise.
        lole: With periods, the expected hours of shedding. Otherwise it is None.
        eens: With periods, the expected energy not served in MWh. Otherwise it is None.
        bus: A `LossOfLoad` with an entry for each bus.
        dc_bus: The same for each DC bus, or None.
        period: The same for each period, or None.
        samples: The number of samples.
        shedding: How many solved samples shed load at some time.
        statuses: How many samples ended with each status.
        confidence: The level of the intervals.
        threshold: The MW up to which a shed counts as none.
        hours: The length of all periods together, or None.

    Examples:
        >>> co.compile(net, "dc", shed_cost=1e4).solve_many(loads).adequacy().shedding
        0
    """

    bus: LossOfLoad[Estimates]
    dc_bus: LossOfLoad[Estimates] | None
    period: LossOfLoad[Estimates] | None
    samples: int
    shedding: int
    unsolved: int
    statuses: dict[str, int]
    confidence: float
    threshold: float
    hours: float | None
    _network: Network = field(repr=False)

    def __repr__(self) -> str:
        return f"<Adequacy of {counted(self.samples, 'sample')}: LOLP {self.lolp!r}>"

    def __str__(self) -> str:
        span = f" of {self.hours:g} hours" if self.hours else ""
        lines = [
            f"Adequacy of {counted(self.samples, 'sample')}{span}: "
            f"{self.shedding} shed more than {self.threshold:.2g} MW"
        ]
        if self.unsolved:
            others = (f"{n} {name}" for name, n in self.statuses.items() if name != Status.OPTIMAL)
            lines += [
                f"Not solved: {', '.join(others)}. They count as losing all their load,",
                "but as losing none at the low end of each interval.",
            ]
        return "\n".join([*lines, "", self._system_table(), *self._bus_table()])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def _system_table(self) -> str:
        titles = ("LOLP", "Mean shed, MW", "LOLE, h", "EENS, MWh")
        figures = zip(titles, (self.lolp, self.shed, self.lole, self.eens), strict=True)
        shown = {title: figure for title, figure in figures if figure is not None}
        columns = self._columns("Estimate", list(shown.values()))
        return text_table([TextColumn("System", list(shown), "left"), *columns])

    def _bus_table(self) -> list[str]:
        rows = [
            (self._network.label(table, row), lolp, shed)
            for table, loss in (("bus", self.bus), ("dc_bus", self.dc_bus))
            if loss
            for row, (lolp, shed) in enumerate(zip(loss.lolp, loss.shed, strict=True))
            if lolp.low > 0
        ]
        if not rows:
            return []
        labels, lolp, shed = zip(*sorted(rows, key=lambda row: -row[2])[:LISTED], strict=True)
        columns = *self._columns("LOLP", lolp), *self._columns("Mean shed, MW", shed)
        more = [f"and {len(rows) - LISTED} more that shed less"] if len(rows) > LISTED else []
        note = "A shortage that several buses could bear is shared as the solver chose."
        return ["", text_table([TextColumn("Bus", labels, "left"), *columns]), *more, note]

    def _columns(self, title: str, figures: Sequence[Estimate]) -> tuple[TextColumn, TextColumn]:
        intervals = [f"{_rounded(figure.low)} to {_rounded(figure.high)}" for figure in figures]
        return (
            TextColumn(title, list(map(_rounded, figures))),
            TextColumn(f"{100 * self.confidence:g}% interval", intervals, "left"),
        )


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 1e3 else f"{value:.4g}"


class _Tally:
    """Loss of load in several places, of which each sample gives a weighted mean over states."""

    def __init__(self, peak: Array, weights: Array, threshold: float) -> None:
        """`peak` has the shape (states, places), and the weights add up to 1."""
        self._weights, self._threshold = weights, threshold
        self._lolp = BoundedMean(np.minimum(weights @ (peak > threshold), 1.0))
        self._shed = BoundedMean(weights @ peak)

    def add(self, shed: Array) -> None:
        losing = shed[(shed > self._threshold).any(axis=(1, 2))]
        lost, others = losing > self._threshold, len(shed) - len(losing)
        self._lolp.add(np.einsum("ksp,s->kp", lost, self._weights), others)
        self._shed.add(np.einsum("ksp,s->kp", losing * lost, self._weights), others)

    def loss(
        self, count: int, confidence: float, hours: Array | float | None
    ) -> LossOfLoad[Estimates]:
        lolp, shed = (mean.estimates(count, confidence) for mean in (self._lolp, self._shed))
        if hours is None:
            return LossOfLoad(lolp, shed, None, None)
        return LossOfLoad(lolp, shed, scaled(lolp, hours), scaled(shed, hours))


def adequacy(
    problem: Problem,
    status: Array,
    parts: Iterable[Mapping[str, Array]],
    peaks: PeakLoads,
    confidence: float,
    threshold: float | None,
) -> Adequacy:
    """`parts` hold the optimal samples' shed by table, a few samples at a time."""
    network, lengths = problem.block.network, problem.block.options.copies.hours
    hours, weights = float(np.sum(lengths)) if lengths else None, problem.weights
    weights = weights / weights.sum()
    probability = np.ones(1) if problem.probability is None else problem.probability
    peak = np.sum([peaks[table].sum(axis=1) for table in peaks.tables], axis=0)
    if threshold is None:
        threshold = max(DUST_OF_BASE * network.base_mva, DUST_OF_LOAD * float(peak.max()))

    system = _Tally(peak[:, None], weights, threshold)
    periods = _Tally(peak.reshape(len(probability), -1), probability, threshold)
    buses = {table: _Tally(peaks[table], weights, threshold) for table in peaks.tables}
    shedding = 0
    for part in parts:
        shed = {t: v.reshape(len(v), len(weights), v.shape[-1]) for t, v in part.items()}
        total = np.sum([values.sum(axis=2) for values in shed.values()], axis=0)
        shedding += int((total[:, weights > 0] > threshold).any(axis=1).sum())
        system.add(total[:, :, None])
        periods.add(total.reshape(len(total), len(probability), len(weights) // len(probability)))
        for table, values in shed.items():
            buses[table].add(values)

    count, statuses = len(status), Counter(status.tolist())
    whole = system.loss(count, confidence, hours)
    lolp, mean_shed = next(iter(whole.lolp)), next(iter(whole.shed))
    lole, eens = (None if f is None else next(iter(f)) for f in (whole.lole, whole.eens))
    by_table = {table: tally.loss(count, confidence, hours) for table, tally in buses.items()}
    return Adequacy(
        lolp,
        mean_shed,
        lole,
        eens,
        bus=by_table["bus"],
        dc_bus=by_table.get("dc_bus"),
        period=periods.loss(count, confidence, np.array(lengths)) if lengths else None,
        samples=count,
        shedding=shedding,
        unsolved=count - statuses[Status.OPTIMAL],
        statuses={str(name): n for name, n in statuses.most_common()},
        confidence=confidence,
        threshold=threshold,
        hours=hours,
        _network=network,
    )
