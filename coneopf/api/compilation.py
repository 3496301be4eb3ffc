"""`compile`: from a network and the user's choices to a `Model`."""

from collections.abc import Iterable

from coneopf.api.model import Model
from coneopf.arguments import require_count, warn_unused
from coneopf.compiler.assembly import Assembly
from coneopf.compiler.copies import Copies
from coneopf.compiler.options import FORMULATIONS, OBJECTIVES, Options
from coneopf.compiler.overflow import require_finite
from coneopf.compose.memory import require_room_to_compile
from coneopf.compose.outages import Criteria
from coneopf.compose.problem import Problem
from coneopf.compose.stages import Selection, chosen_rows
from coneopf.errors import InputError, unknown
from coneopf.network.chordal import SMALLEST_CLIQUE
from coneopf.network.network import Network
from coneopf.network.periods import Periods, crossed
from coneopf.network.samples import Scenarios


def compile(
    network: Network,
    formulation: str = "loop",
    objective: str = "cost",
    *,
    ratings: str = "mva",
    scenarios: Scenarios | None = None,
    periods: Periods | None = None,
    first_stage: Selection = (),
    shed_cost: float | None = None,
    spill_cost: float | None = None,
    tie_break: float = 0.0,
    contingencies: Selection | None = None,
    corrective: Iterable[str] = (),
    emergency_rating: str = "rate_a",
    violation_cost: float | None = None,
    max_clique: int | None = None,
) -> Model:
    """Compile a network into a conic program.

    Args:
        network: The case, from `read` or `Network.from_tables`.
        formulation: "ac" is exact, "loop" approximates it, "soc" relaxes it, and "dc" is linear.
            "sdp" is a tighter and slower relaxation than "soc".
        objective: "cost" in $/h, or "loss" in MW.
        ratings: `rate_a` limits "mva" at both ends, series "current", or the "receiving" series
            flow.
        scenarios: Outcomes with probabilities. The objective is then their expected value.
        periods: Profiles over time. The objective is then a total, in $ or MWh.
        first_stage: What all scenarios share in each period, as ["gen.pg"] or {"gen.pg": rows}.
        shed_cost: The price per MW at which load may be shed. Infinity forbids it.
        spill_cost: The same for a surplus that is spilled; by default `shed_cost`.
        tie_break: A small price, such as 0.01 $/MWh, on abs(z) times squared current. It closes
            cones that free wind or zero resistance leave slack, and is reported apart from the
            objective.
        contingencies: "n-1" for every branch, generator, load and HVDC link, "all" for every kind
            of equipment, or kinds of outage with rows, as {"branch": rows, "vsc": None}.
        corrective: "hvdc.p", "vsc.p" or "lcc.p_r", which may then differ after each outage.
        emergency_rating: The branch column that holds after an outage.
        violation_cost: A price per MW at which limits may be passed after an outage.
        max_clique: Under "sdp", cliques of more buses get no cone, which trades tightness for time.

    Examples:
        >>> co.compile(net, "soc", periods=day).solve().bus.lmp.shape
        (3, 8)
    """
    if not isinstance(network, Network):
        raise InputError(f"compile takes a Network from coneopf.read, not {type(network).__name__}")
    if not isinstance(scenarios, Scenarios | None):
        raise InputError("scenarios must be a coneopf.Scenarios")
    if formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    if not isinstance(periods, Periods | None):
        raise InputError("periods must be a coneopf.Periods")
    if max_clique is not None:
        require_count("max_clique", max_clique)
        if formulation != "sdp":
            raise InputError(f'max_clique needs the formulation "sdp", not "{formulation}"')
        if (max_clique := int(max_clique)) < SMALLEST_CLIQUE:
            raise InputError(f'max_clique must be at least {SMALLEST_CLIQUE}; below that use "soc"')
    require_room_to_compile(scenarios, periods)
    copies = Copies(bool(scenarios), tuple(periods.hours.tolist()) if periods else None)
    prices = shed_cost, spill_cost, tie_break
    options = Options(formulation, objective, ratings, *prices, copies, max_clique=max_clique)
    assembly = Assembly.of(network, options, crossed(network, scenarios, periods))
    require_finite(assembly)
    chosen = chosen_rows(first_stage, assembly.block.layout)
    copied = scenarios is not None or (contingencies is not None and options.ac)
    warn_unused("without scenarios", first_stage=bool(chosen) and not copied)
    warn_unused("under dc", ratings=ratings != "mva" and not options.ac)
    several = isinstance(corrective, Iterable) and not isinstance(corrective, str)
    controls, criteria = tuple(corrective) if several else (str(corrective),), None
    if contingencies is not None:
        criteria = Criteria.of(network, contingencies, controls, emergency_rating, violation_cost)
    elif controls or violation_cost is not None or emergency_rating != "rate_a":
        raise InputError("corrective, emergency_rating and violation_cost need contingencies")
    probability = scenarios.probability if scenarios else None
    return Model(Problem(assembly, probability, chosen, periods, criteria), scenarios)
