"""What the study found, in key figures and a few sentences."""

from collections.abc import Iterator

import numpy as np

from coneopf.api.rolling import RollingSolution
from coneopf.api.solution import Solution
from coneopf.display import counted
from coneopf.network.schema import Array
from coneopf.output.axes import weights
from coneopf.report import energy
from coneopf.report.facts import Facts
from coneopf.report.markup import Card, amount
from coneopf.report.names import element_names, outage_names
from coneopf.report.outages import worst_outages
from coneopf.report.prices import mean_price
from coneopf.report.states import States
from coneopf.results.runs import Runs
from coneopf.results.window import period_range

_MOST_LIMITS = 3


def scope(result: Solution | Runs) -> str:
    """Such as "demo, formulation dc: 8 buses, 3 generators, 24 periods over 24 h"."""
    network, found = result.network, weights(result)
    sizes = [f"{len(network.bus):,} bus{'es' * (len(network.bus) != 1)}"]
    sizes.append(counted(len(network.gen), "generator"))
    if "period" in found:
        sizes.append(f"{counted(len(found['period']), 'period')} over {found['period'].sum():g} h")
    if "scenario" in found:
        sizes.append(counted(len(found["scenario"]), "scenario"))
    if isinstance(result, Runs):
        sizes.append(counted(len(result), "sample"))
    elif result.security and result.security.outages:
        sizes.append(counted(len(result.security.outages), "outage"))
    return f"{network.name}, formulation {result.formulation}: {', '.join(sizes)}"


def objective_card(facts: Facts) -> Card:
    result = facts.states.result
    title = "Cost" if result._problem.block.options.objective == "cost" else "Losses"
    detail, unit = "", result.objective_unit
    if isinstance(result, Runs):
        title, value = f"Mean {title.lower()}", float(result.mean())
        low, high = result.quantile("objective", [0.05, 0.95])
        detail = f"90% of samples: {amount(low)} to {amount(high)}"
        return Card(title, f"{amount(value)} {unit}", detail)
    value, breaches = result.objective, result.security and result.security.violations
    if breaches or any(power is not None and power.any() for power in (facts.shed, facts.spill)):
        detail = "penalties included"
    if isinstance(result, RollingSolution) and np.isnan(value):
        value = sum(w.objective for w in result.windows if w.stop <= result.finished)
        detail = ", ".join(filter(None, [f"{period_range(0, result.finished)} alone", detail]))
    if result._solved.cvar:
        title += f" with CVaR at {result._solved.cvar:g}"
    elif result.probability is not None:
        title = f"Expected {title.lower()}"
    return Card(title, f"{amount(value)} {unit}", detail)


def shed_card(facts: Facts) -> Iterator[Card]:
    states = facts.states
    if facts.shed is not None:
        shed, load = (float(states.total(power)) for power in (facts.shed, energy.load(states)))
        is_known = shed > 0 and load > 0 and isinstance(states.result, Solution)
        detail = f"{100 * shed / load:.3g}% of the load" if is_known else ""
        yield Card(_expected(states, "Load shed"), _energy(states, shed), detail, shed > 0)


def operation_cards(facts: Facts) -> Iterator[Card]:
    states = facts.states
    if totals := {kind: float(states.total(mw)) for kind, mw in facts.curtailed.items()}:
        title = _expected(states, f"{' and '.join(totals).capitalize()} curtailed")
        detail = ", ".join(f"{kind.lower()} {amount(total)}" for kind, total in totals.items())
        yield Card(title, _energy(states, sum(totals.values())), detail * (len(totals) > 1))
    if facts.spill is not None and facts.spill.any():
        spill = _energy(states, float(states.total(facts.spill)))
        yield Card(_expected(states, "Power spilled"), spill, "surplus that had no use", True)
    if prices := facts.prices:
        detail = f"from {prices.low.min():z,.2f} to {prices.high.max():z,.2f}"
        detail = detail if isinstance(states.result, Solution) else ""
        yield Card("Mean price", f"{mean_price(states, prices):z,.2f} {prices.unit}", detail)
    if facts.lines:
        rent = sum(line.rent for line in facts.congested)
        detail = f"rent of {amount(rent)} {states.result.objective_unit}" if rent > 0 else ""
        yield Card("Congested lines", f"{len(facts.congested):,} of {len(facts.lines):,}", detail)


def security_card(result: Solution | Runs) -> Iterator[Card]:
    security = result.security if isinstance(result, Solution) else None
    if security and security.outages and (result._has_point or security.violations):
        insecure = f"{len(security.insecure)} of {len(security.outages)}"
        binding = security.binding.reshape(-1, len(security.outages)).any(axis=0).sum()
        detail = f"{binding} raise the cost" * result._has_point
        yield Card("Outages that break a limit", insecure, detail, bool(security.insecure))


def sentences(facts: Facts) -> Iterator[str]:
    """What falls short and what binds, the gravest first."""
    states = facts.states
    if facts.shed is not None and facts.shed.any() and isinstance(states.result, Solution):
        yield _shedding(states, facts.shed > 0)
    if "reserve.shortfall" in states:
        short = states["reserve.shortfall"]
        if (short := states.total(np.where(short > energy.dust(states), short, 0.0))).any():
            name = element_names(states.network, "reserve")[short.argmax()]
            yield f"Reserves fall short by {_energy(states, short.sum())}, most of all {name}."
    if "storage.simultaneous" in states:
        both = states["storage.simultaneous"]
        if total := states.total(np.where(both > energy.dust(states), both, 0.0)).sum():
            yield (
                f"Storage charges and discharges {_energy(states, total)} at once, which a real "
                "store may be unable to do."
            )
    if isinstance(states.result, Solution):
        yield from _outages(states, states.result)
    if facts.congested:
        line, unit = facts.congested[0], states.result.objective_unit
        rent = f", with a rent of {amount(line.rent)} {unit}" * (line.rent > 0)
        how_long = " before or after an outage" * states.has_outages + _how_long(states, line.hours)
        yield f"The most congested line is {line.name}. It is at its limit{how_long}{rent}."
    elif facts.lines:
        line = facts.lines[0]
        fullest = f"The fullest is {line.name}, at {line.peak_loading:.1f}%."
        yield f"No line is at its limit{' before an outage' * states.has_outages}. {fullest}"
    if facts.limits:
        kinds = (
            limit.foremost
            + f" and {limit.elements - 1:,} more" * (limit.elements > 1)
            + f" ({limit.title})"
            for limit in facts.limits[:_MOST_LIMITS]
        )
        yield f"Other limits bind at {'; '.join(kinds)}."


def _shedding(states: States, sheds: Array) -> str:
    by_bus = [
        pair
        for table in energy.BUS_TABLES
        if f"{table}.shed" in states
        for pair in zip(
            states.total(states[f"{table}.shed"]), element_names(states.network, table), strict=True
        )
    ]
    most, name = max(by_bus)
    how_long = _how_long(states, float(states.total(sheds)))
    return f"Load is shed{how_long}, most of all at {name}: {_energy(states, most)}."


def _outages(states: States, solution: Solution) -> Iterator[str]:
    for first in worst_outages(solution)[:1]:
        (name,) = outage_names(states.network, [first.outage])
        if first.worst:
            yield f"The worst outage is {name}. It breaks a limit{_how_long(states, first.breaks)}."
        else:
            how_long = _how_long(states, first.binds)
            yield f"Securing against the loss of {name} raises the cost{how_long}."


def _how_long(states: States, hours: float) -> str:
    if states.has_periods:
        return f" for {amount(hours)} of {amount(states.hours.sum())} h" + (
            " on average" * states.is_uncertain
        )
    return f" with a probability of {amount(100 * hours)}%" * states.is_uncertain


def _energy(states: States, total: float) -> str:
    return f"{amount(total)} {states.energy_unit}"


def _expected(states: States, title: str) -> str:
    return f"{title}, expected" if states.is_uncertain else title
