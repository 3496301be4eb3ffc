"""The parts of each section of the page. A section that a study has nothing for yields none."""

from collections.abc import Iterator

import numpy as np

from coneopf.api.solution import Solution
from coneopf.compiler.copies import when
from coneopf.display import counted
from coneopf.report import markup
from coneopf.report.energy import unkept_sources
from coneopf.report.facts import Facts
from coneopf.report.map_html import network_map
from coneopf.report.markup import Cell, amount, image, paragraph
from coneopf.report.names import element_names, outage_names, with_names
from coneopf.report.operation import plot_commitment, plot_storage, plot_supply, switching_units
from coneopf.report.outages import plot_outages, worst_outages
from coneopf.report.prices import plot_price_duration, plot_prices
from coneopf.report.states import States
from coneopf.report.uncertainty import plot_bounds, plot_box, plot_distribution
from coneopf.report.voltages import plot_voltages
from coneopf.results.runs import Runs

_MOST_RANKED, _FEWEST_LINES = 15, 5


def dispatch(facts: Facts) -> Iterator[str]:
    states, (grouping, generation, others) = facts.states, facts.supply
    if not generation:
        return
    if unkept := unkept_sources(states):
        yield paragraph(
            f"These sources were not kept, and are missing: {', '.join(unkept)}.", "warn"
        )
    if len(states.hours) > 1:
        yield image(plot_supply(states, facts.supply))
    ranked = sorted(generation, key=lambda source: -float(states.total(source.power)))
    totals = [float(states.total(source.power)) for source in (*ranked, *others)]
    supplied = sum(total for total in totals if total > 0) or np.nan
    heading = "Energy (MWh)" if states.has_periods else "Power (MW)"
    rows: list[dict[str, Cell]] = [
        {
            "Source": source.name,
            heading: total,
            "Share (%)": round(100 * total / supplied, 1) if total > 0 else np.nan,
            "Peak (MW)": np.abs(source.power).max() if source.power.size > 1 else np.nan,
        }
        for source, total in zip((*ranked, *others), totals, strict=True)
    ]
    yield markup.table(rows, bar=heading)
    if grouping != "fuel":
        yield paragraph("The case names no fuels. Set gen.fuel to see dispatch by fuel.", "aside")


def commitment(facts: Facts) -> Iterator[str]:
    states = facts.states
    if "gen.on" not in states or not (chosen := states.network.gen.committable > 0).any():
        return
    rows, on = switching_units(states), states["gen.on"][..., chosen]
    always, never = ((np.abs(on - state) <= 1e-6).all(axis=(0, 1)).sum() for state in (1, 0))
    text = f"Of {counted(on.shape[-1], 'committable unit')}, {always} always run and {never} never."
    for title, name in (("Starts", "gen.startup"), ("Stops", "gen.shutdown")):
        if name in states:
            count = round(float(states.expected(states[name]).sum()), 2)
            text += f" {title}{', on average' * states.is_uncertain}: {amount(count)}."
    yield paragraph(text)
    if len(rows) and states.has_periods:
        yield image(plot_commitment(states, rows))


def storage(facts: Facts) -> Iterator[str]:
    if "storage.energy" in facts.states and len(facts.states.hours) > 1:
        yield image(plot_storage(facts.states))


def reserves(facts: Facts) -> Iterator[str]:
    states = facts.states
    if "reserve.price" not in states:
        return
    length, price, unit = states.hours.sum(), states["reserve.price"], states.result.units
    columns = {
        "Reserve": element_names(states.network, "reserve"),
        "Direction": states.network.reserve.direction.tolist(),
        "Mean requirement (MW)": states.total(states.given("reserve.requirement")) / length,
        f"Mean price ({unit['reserve.price']})": (states.total(price) / length).round(2),
        f"Highest price ({unit['reserve.price']})": price.max(axis=(0, 1)).round(2),
    }
    if "reserve.shortfall" in states:
        short = states.total(states["reserve.shortfall"]).round(2)
        columns[f"Shortfall ({states.energy_unit})"] = short
    rows = zip(*columns.values(), strict=True)
    yield markup.table([dict(zip(columns, row, strict=True)) for row in rows])


def prices(facts: Facts) -> Iterator[str]:
    states, found = facts.states, facts.prices
    if not found or found.mean.size == 1:
        return
    if len(states.hours) > 1:
        yield image(plot_prices(states, found))
    if not isinstance(states.result, Solution):
        yield paragraph("Each bus counts with its mean price over the samples.", "aside")
        return
    yield image(plot_price_duration(states, found))
    if "gen.on" in states and not states.result._problem.block.options.relax:
        text = "Prices are those of the fixed commitment, and leave out start-up and no-load costs."
        yield paragraph(text, "aside")


def network(result: Solution | Runs) -> Iterator[str]:
    if "bus.lmp" in result or "branch.loading" in result:
        yield network_map(result)
    if "bus.vm" in result and result.formulation != "dc":
        yield image(plot_voltages(result))


def congestion(facts: Facts) -> Iterator[str]:
    states, count = facts.states, len(facts.congested)
    shown = facts.lines[: np.clip(count, _FEWEST_LINES, _MOST_RANKED)]
    if not shown:
        return
    result, unit = states.result, states.result.objective_unit
    rent = f"Congestion rent ({unit})"
    rows: list[dict[str, Cell]] = [
        {
            "Line": line.name,
            "Between": line.ends,
            rent: line.rent if count else np.nan,
            **_time(states, "At its limit", line.hours),
            "Highest loading (%)": round(line.peak_loading, 1),
            f"Flow times price difference ({unit})": round(line.surplus, 2) if count else np.nan,
        }
        for line in shown
    ]
    yield markup.table(rows, bar=rent)
    text = f"{count:,} of {len(facts.lines):,} rated lines reach their limit"
    text += f"; these are the first {len(shown)}." if count > len(shown) else "."
    if count and isinstance(result, Solution):
        text += " A line's rent is its rating times the shadow price of that rating."
    if states.has_outages:
        text += (
            " Loading is that before any outage. A line also counts if rate_a binds after an"
            " outage, but not if a separate emergency rating does."
        )
    yield paragraph(text, "aside")


def limits(facts: Facts) -> Iterator[str]:
    rows: list[dict[str, Cell]] = [
        {
            "Limit": f"{limit.equipment}: {limit.title}",
            "Elements": limit.elements,
            "Foremost": limit.foremost,
            **_time(facts.states, "It binds", limit.hours),
            "Its mean shadow price": f"{amount(limit.mean_price)} {limit.unit}",
        }
        for limit in facts.limits
    ]
    yield markup.table(rows)


def outages(solution: Solution | Runs) -> Iterator[str]:
    if not isinstance(solution, Solution):
        return
    if not (security := solution.security) or not (security.outages or security.violations):
        return
    states, ranked = States(solution), worst_outages(solution)
    shown, rows = ranked[:_MOST_RANKED], []
    names = outage_names(states.network, (severity.outage for severity in shown))
    for name, (outage, binds, breaks, worst) in zip(names, shown, strict=True):
        breach = ""
        if worst:
            breach = f"{worst.limit} of {with_names(states.network, [worst.element])[0]}, "
            breach += f"{'in' if worst.unit.startswith('%') else 'by'} {amount(worst.amount)} "
            breach += ", ".join(filter(None, [worst.unit, when(worst.scenario, worst.period)]))
        rows.append(
            {
                "Outage": name,
                **_time(states, "Raises the cost", binds or np.nan),
                **_time(states, "Breaks a limit", breaks or np.nan),
                "Largest breach": breach,
                "Buses cut off": len(outage.islanded) or np.nan,
            }
        )
    if ranked:
        text = f"{len(ranked)} of {counted(len(security.outages), 'outage')} raise the cost or "
        text += "break a limit" + f"; these are the worst {len(shown)}" * (len(shown) < len(ranked))
        yield paragraph(text + ".")
    elif solution._has_point:
        yield paragraph(f"None of the {len(security.outages)} raises the cost or breaks a limit.")
    yield markup.table(rows)
    if solution._axes and solution._has_point and security.binding.any():
        yield image(plot_outages(solution))
    if security.left_out:
        kinds = ", ".join(f"{count} {kind}" for kind, count in security.left_out.items())
        yield paragraph(f'"n-1" leaves out {kinds}; contingencies="all" covers them.', "aside")


def uncertainty(result: Solution | Runs) -> Iterator[str]:
    if isinstance(result, Runs):
        if result._has_point:
            yield image(plot_distribution(result))
    elif result.security and result.security.box:
        yield image(plot_box(result))


def convergence(result: Solution | Runs) -> Iterator[str]:
    if isinstance(result, Solution) and result.history:
        yield image(plot_bounds(result))


def _time(states: States, heading: str, hours: float) -> dict[str, Cell]:
    """A column of hours, of probabilities, or for one operating point of yes and no."""
    if states.has_periods:
        return {f"{heading} ({'mean ' * states.is_uncertain}h)": hours}
    if states.is_uncertain:
        return {f"{heading} (probability, %)": 100 * hours}
    return {heading: "yes" if hours > 0 else ""}
