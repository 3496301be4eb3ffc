"""A generator's limits, which close while it is off and narrow as it starts and stops.

The rows are those of Gentile, Morales-España and Ramos, as in Knueven, Ostrowski and Watson, "On
Mixed-Integer Programming Formulations for the Unit Commitment Problem".
"""

import numpy as np

from coneopf.compiler.affine import Affine, Value, constant
from coneopf.compiler.block import Block
from coneopf.compiler.layout import stand_in
from coneopf.devices import commitment
from coneopf.network.schema import Array

# MW. An initial output that came from a solver may pass its limit by this much.
_NOISE = 1e-4


def transition_limit(block: Block, column: str) -> Value:
    """`ramp_startup` or `ramp_shutdown` in per unit: by default one period's ramp, or pmin."""
    gen = block.table("gen")
    ramp = gen.ramp_up if column == "ramp_startup" else gen.ramp_down
    usual = np.maximum(gen.pmin, ramp * block.clock("gen").hours)
    limit = np.where(np.isnan(gen[column]), usual, gen[column])
    return np.minimum(gen.pmax, limit) / block.base_mva


def may_be_brief(block: Block) -> Array:
    """Whether a unit that starts in this period may be off again in the next."""
    return np.asarray(block.table("gen").min_up - commitment.ROUNDING <= block.clock("gen").hours)


def floor(block: Block) -> Affine:
    """The least that each generator in service makes, in per unit."""
    return commitment.running(block) * (block.table("gen").pmin / block.base_mva)


def ceilings(block: Block) -> list[tuple[Affine, Array]]:
    """Limits on each generator's output in per unit, each with a mask of where it applies."""
    gen = block.table("gen")
    in_service, pmax = gen.in_service(), gen.pmax / block.base_mva
    if not commitment.has_commitment(block):
        return [(constant(pmax), in_service)]
    chosen, (on, start, _) = gen.committable > 0, commitment.state(block)
    first, last = (
        np.where(chosen, pmax - transition_limit(block, column), 0.0)
        for column in ("ramp_startup", "ramp_shutdown")
    )
    ends, clock = block["gen.ends"], block.clock("gen")
    # A unit that may run for one period alone then gives up the larger of the two, not their sum.
    brief = may_be_brief(block) & (first > 0) & (last > 0)
    both = np.where(brief, np.minimum(first, last), 0.0)
    full = on * np.where(chosen, pmax, 0.0) + np.where(chosen, 0.0, pmax)
    return [
        (full - start * first - ends * (last - both), in_service),
        (full - start * (first - both) - ends * last, in_service & brief & clock.on_timeline),
    ]


def limit_outputs(block: Block, pg: Affine, qg: Affine) -> None:
    gen, switched = block.table("gen"), commitment.switched(block)
    on = gen.in_service()
    reactive = on & block.options.ac
    if commitment.has_commitment(block):
        _define_ends(block)
        _limit_active(block, pg, on & (gen.committable > 0))
    if commitment.is_decided(block) and block.options.ac:
        _limit_reactive(block, qg, reactive & switched)
    # These come last, so that `_give` has made every generator's limits able to give way.
    block.within("gen.pg", pg, "pmin", "pmax", on & ~switched)
    block.within("gen.qg", qg, "qmin", "qmax", reactive & ~switched)


def _define_ends(block: Block) -> None:
    """1 in a unit's last period on. An outage stops it from any output, so that does not count."""
    gen, clock, base = block.table("gen"), block.clock("gen"), block.base_mva
    chosen, able = (gen.committable > 0) & clock.on_timeline, commitment.available(gen)
    last = transition_limit(block, "ramp_shutdown")
    limited = chosen & (last < gen.pmax / base) & (clock.period < clock.copies.periods - 1)
    limited, ends = limited & clock.shifted(able, -1), constant(0.0)
    if block.needs(stand_in("gen.stop", -1), limited):
        ends = commitment.shifted(block, "gen.stop", limited, -1)
    block.define("gen.ends", ends, chosen)
    too_high = (gen.p_initial > last * base + _NOISE) & (last < gen.pmax / base)
    too_high = too_high & chosen & able & clock.is_first
    commitment.require(block, "gen.first_stop", -block["gen.shutdown"], too_high)


def _limit_active(block: Block, pg: Affine, where: Array) -> None:
    gen, decided = block.table("gen"), commitment.is_decided(block)
    if decided:
        pg = pg + _give(block, "pmin") - _give(block, "pmax")
        block.nonneg("gen.pg.floor", pg - floor(block), where)
    for name, (ceiling, applies) in zip(("ceiling", "brief"), ceilings(block), strict=True):
        if not decided:  # pmax itself has its row
            applies = applies & (ceiling.constant < gen.pmax / block.base_mva)
        if block.needs(f"gen.pg.{name}", applies & where):
            block.nonneg(f"gen.pg.{name}", ceiling - pg, applies & where)


def _limit_reactive(block: Block, qg: Affine, where: Array) -> None:
    gen, on, most = block.table("gen"), block["gen.on"], network_size(block)
    qg = qg + _give(block, "qmin") - _give(block, "qmax")
    low = np.where(gen.qmin > -np.inf, gen.qmin / block.base_mva, -most)
    high = np.where(gen.qmax < np.inf, gen.qmax / block.base_mva, most)
    block.nonneg("gen.qg.floor", qg - on * low, where)
    block.nonneg("gen.qg.ceiling", on * high - qg, where)


def _give(block: Block, column: str) -> Affine:
    """How far a limit gives way, which it does only while the unit runs."""
    gen = block.table("gen")
    where = gen.in_service() & (block.options.ac or column.startswith("p"))
    excess = block.give(f"gen.{column}", where)
    if block.options.elastic:
        room = block["gen.on"] * network_size(block) - excess
        block.nonneg(f"gen.{column}.running", room, where & commitment.switched(block))
    return excess


def network_size(block: Block) -> float:
    """All load and generating capacity, in per unit. It stands in for a limit that is infinite."""
    powers = [block.first[name] for name in ("bus.pd", "bus.qd", "gen.pmin", "gen.pmax")]
    sizes = np.abs(np.concatenate(powers))
    return float(sizes[sizes < np.inf].sum()) / block.base_mva


def response_range(block: Block) -> tuple[Affine, Array, Value] | None:
    """For AGC: whether each unit runs, where that is a variable, and how far it can move."""
    if not commitment.is_decided(block):
        return None
    gen, most = block.table("gen"), network_size(block)
    span = most if block.options.elastic else (gen.pmax - gen.pmin) / block.base_mva
    return block["gen.on"], commitment.switched(block), np.minimum(span, most)
