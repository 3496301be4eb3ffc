"""Vrakopoulou, Chatzivasileiadis and Andersson: N-1 with uncertain wind and corrective HVDC."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import coneopf as co
from coneopf.papers.paper import Paper, Row, Study, Table, optimal

Megawatts = NDArray[np.float64]

WIND_BUSES, FORECAST_MW = (7, 19), (79.0, 40.0)
LINKS = ((8, 12), (19, 22))
EPSILON = 0.1
DISCARDS: tuple[int, ...] = (10, 20, 40)
DISCARD_STEP = 5
FRESH_SAMPLES = 10_000
# Figure 2: the MW at each wind bus, and a point past each end of the paper's feasible range.
WIND_GRID: tuple[tuple[int, ...], ...] = ((0, 20, 40, 60, 80), (0, 10, 20, 30, 40, 50))
MODERATE_MW, BEYOND_MW = (60, 40), ((90, 40), (79, 60))
# In percent, from the text: for SC-OPF and pSC-OPF, and for moderate wind and any wind.
PUBLISHED_SAVINGS, PUBLISHED_LARGEST_SAVINGS = (2.0, 10.0), (2.0, 10.0)

ASSUMED_BETA, ASSUMED_LINK_MW, ASSUMED_RATING_MW = 1e-4, 50, (100.0, 50.0)
ASSUMED_PERSISTENCE, ASSUMED_CORRELATION = 0.98, 0.5
RECORD_STEPS, LEVELS = 500_000, 40


class Design(NamedTuple):
    """A chance-constrained dispatch, and the samples that it was made from."""

    discard: int
    samples: Megawatts
    solution: co.Solution

    def box(self, discarded: int) -> tuple[Megawatts, Megawatts]:
        """The lowest and highest MW once the first so many samples are discarded."""
        assert self.solution.security is not None
        kept = np.delete(self.samples, self.solution.security.discarded[:discarded], axis=0)
        return kept.min(axis=0), kept.max(axis=0)


def network(forecast: Sequence[float] = FORECAST_MW) -> co.Network:
    from_bus, to_bus = zip(*LINKS, strict=True)
    rating = np.maximum(ASSUMED_RATING_MW, forecast)
    return (
        co.read("case30")
        .add("wind", bus=WIND_BUSES, rating=rating, available=forecast, curtailable=False)
        .add("hvdc", from_bus=from_bus, to_bus=to_bus, pmin=-ASSUMED_LINK_MW, pmax=ASSUMED_LINK_MW)
    )


def secured(grid: co.Network, *, corrective: bool) -> co.Model:
    return co.compile(grid, "dc", contingencies="n-1", corrective=["hvdc.p"] if corrective else [])


def wind_model() -> co.wind.MarkovChain:
    """Fitted to a synthetic record: a logistic curve of correlated Gaussian AR(1) series."""
    from scipy.signal import lfilter  # slow to import

    covariance = [[1, ASSUMED_CORRELATION], [ASSUMED_CORRELATION, 1]]
    random = np.random.default_rng(0)
    noise = random.multivariate_normal([0, 0], covariance, RECORD_STEPS, method="cholesky")
    gain = math.sqrt(1 - ASSUMED_PERSISTENCE**2)
    weather = lfilter([gain], [1, -ASSUMED_PERSISTENCE], noise, axis=0)
    return co.wind.MarkovChain(np.array(ASSUMED_RATING_MW) / (1 + np.exp(-1 - weather)), LEVELS)


def design(model: co.Model, chain: co.wind.MarkovChain, discard: int) -> Design:
    rule = "eq10" if discard else "eq8"
    count = co.samples_needed(EPSILON, ASSUMED_BETA, len(WIND_BUSES), discard, rule)
    samples = chain.sample(FORECAST_MW, count, seed=1 + discard)
    solution = model.solve_chance(samples, EPSILON, ASSUMED_BETA, discard=discard, rule=rule)
    return Design(discard, samples, optimal(solution))


def reproduce() -> list[Table]:
    chain, model = wind_model(), secured(network(), corrective=True)
    designs = [design(model, chain, discard) for discard in (0, *DISCARDS)]
    fresh = chain.sample(FORECAST_MW, FRESH_SAMPLES, seed=0)
    return [
        costs(chain),
        savings(),
        boxes(designs),
        discarding(model, designs[1:], fresh),
        price_of_robustness(model, designs, fresh),
    ]


def costs(chain: co.wind.MarkovChain) -> Table:
    grid = network()
    models = [secured(grid, corrective=corrective) for corrective in (False, True)]
    problems = {
        "SC-OPF": [optimal(model.solve()).objective for model in models],
        "pSC-OPF": [design(model, chain, 0).solution.objective for model in models],
    }
    rows = [_unprinted("OPF", "$/h", optimal(co.compile(grid, "dc").solve()).objective)]
    for (name, cost), published in zip(problems.items(), PUBLISHED_SAVINGS, strict=True):
        rows += [
            _unprinted(f"{name}, preventive HVDC", "$/h", cost[0]),
            _unprinted(f"{name}, corrective HVDC", "$/h", cost[1]),
            Row(f"{name}, saving", "%", 100 * (1 - cost[1] / cost[0]), published, 0),
        ]
    notes = [
        "The paper prints no values for its figures: the published ones are those in its text.",
        f"Assumed: MATPOWER's case30 under dc, links of +-{ASSUMED_LINK_MW} MW, free must-take "
        f"wind, AGC shares by Pmax, beta = {ASSUMED_BETA:g},",
        f"and wind one step after the forecast in a Markov chain of {LEVELS} levels, fitted to a "
        "synthetic record.",
    ]
    return _figure(1, "Cost with and without corrective HVDC", rows, notes)


def savings() -> Table:
    saving = {mw: _saving(mw) for mw in product(*WIND_GRID)}
    rows = [_unprinted(f"{_wind(mw)}, saving", "%", value) for mw, value in saving.items()]
    ranges = (MODERATE_MW, tuple(map(max, WIND_GRID)))
    for top, published in zip(ranges, PUBLISHED_LARGEST_SAVINGS, strict=True):
        within = [value for mw, value in saving.items() if np.less_equal(mw, top).all()]
        label = f"largest saving up to {_wind(top)}"
        rows.append(Row(label, "%", float(np.nanmax(within)), published, 0))
    notes = [
        "SC-OPF, for the wind at buses 7 and 19. No saving is given where either is infeasible.",
        "The paper's problem is infeasible above 80 MW at bus 7 or 50 MW at bus 19.",
    ]
    for mw in BEYOND_MW:
        status = secured(network(mw), corrective=False).solve().status
        notes.append(f"With preventive HVDC at {_wind(mw)}, this one is {status}.")
    return _figure(2, "Saving from corrective HVDC by wind infeed", rows, notes)


def _saving(mw: Sequence[float]) -> float:
    grid, cost = network(mw), []
    for corrective in (False, True):
        solution = secured(grid, corrective=corrective).solve()
        if solution.status is co.Status.INFEASIBLE:
            return math.nan
        cost.append(optimal(solution).objective)
    return 100 * (1 - cost[1] / cost[0])


def boxes(designs: Sequence[Design]) -> Table:
    plain, last, rows = designs[0], designs[-1], []
    for chosen, discarded in ((plain, 0), (last, 0), (last, last.discard)):
        name = f"{len(chosen.samples)} samples, {discarded} discarded"
        for bus, low, high in zip(WIND_BUSES, *chosen.box(discarded), strict=True):
            rows += [
                _unprinted(f"{name}, bus {bus} lowest", "MW", low),
                _unprinted(f"{name}, bus {bus} highest", "MW", high),
            ]
    correlation = np.asarray(np.corrcoef(last.samples.T))[0, 1]
    note = f"The counts are from equations 8 and 10. The farms' correlation is {correlation:.2f}."
    return _figure(3, "Boxes around the samples", rows, [note])


def discarding(model: co.Model, designs: Sequence[Design], fresh: Megawatts) -> Table:
    rows = []
    for chosen in designs:
        for discarded in (*range(0, chosen.discard, DISCARD_STEP), chosen.discard):
            solution = optimal(model.solve_robust(*chosen.box(discarded)))
            rate = 100 * solution.validate(fresh).probability
            rows.append(_unprinted(f"r = {chosen.discard}, {discarded} discarded", "%", rate))
    notes = [
        f"Of {len(fresh):,} fresh samples. In the paper it rises towards epsilon, {EPSILON:.0%}.",
        "Assumed, here and in Figures 3 and 5: corrective HVDC.",
    ]
    return _figure(4, "Probability of a violation as samples are discarded", rows, notes)


def price_of_robustness(model: co.Model, designs: Sequence[Design], fresh: Megawatts) -> Table:
    deterministic = optimal(model.solve())
    solutions = {"SC-OPF": deterministic}
    for chosen in designs:
        name = f"r = {chosen.discard}" if chosen.discard else "scenario approach"
        solutions[name] = chosen.solution
    rows = [
        _unprinted(f"{name}, added cost", "$/h", solution.objective - deterministic.objective)
        for name, solution in solutions.items()
    ]
    rows += [
        _unprinted(f"{name}, violations", "%", 100 * solution.validate(fresh).probability)
        for name, solution in solutions.items()
    ]
    note = f"In the paper discarding lowers the cost, and SC-OPF is well above {EPSILON:.0%}."
    return _figure(5, "Added cost and probability of a violation", rows, [note])


def _wind(mw: Sequence[float]) -> str:
    return f"{mw[0]:g} and {mw[1]:g} MW"


def _unprinted(label: str, unit: str, computed: float) -> Row:
    return Row(label, unit, float(computed), math.nan, 1)


def _figure(number: int, title: str, rows: list[Row], notes: list[str]) -> Table:
    return Table(str(number), f"{title} (assumed data)", rows, notes, "Figure")


PAPER = Paper(
    "probabilistic-scopf",
    "Vrakopoulou, Chatzivasileiadis and Andersson",
    "Probabilistic security-constrained optimal power flow including the controllability of "
    "HVDC lines",
    reproduce,
    main_study=Study(
        "OPF at the wind forecast (assumed data). With N-1, no exact point is found",
        lambda: co.compile(network(), "dc"),
    ),
)
