"""One HTML file for a study, with no scripts and nothing to fetch."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

from coneopf.api.solution import Solution
from coneopf.display import html_section
from coneopf.io.atomic import replacing, require_free
from coneopf.output.axes import checked_names, weights
from coneopf.output.documents import headline, origin
from coneopf.output.files import require_result
from coneopf.report import markup, overview, sections, trust
from coneopf.report.adequacy import adequacy_cards, adequacy_parts, find_adequacy
from coneopf.report.facts import Facts
from coneopf.report.markup import section
from coneopf.report.names import with_names
from coneopf.report.tables import provenance_table, result_tables
from coneopf.results.adequacy import Adequacy
from coneopf.results.runs import Runs

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    result: Solution | Runs,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    provenance: Mapping[str, Any] | None = None,
    findings: Mapping[str, object] | None = None,
    notes: Iterable[str] = (),
    figures: Iterable[Any] = (),
    overwrite: bool = False,
    scenario_names: Iterable[str] | None = None,
) -> None:
    """Write what a study found as one HTML file, which works offline and has no scripts.

    The page leads with the cost, shed and curtailed energy, what binds, and how far the answer can
    be trusted. The charts and rankings that apply follow. It ends with the first 200 rows of each
    table, as means over a solution's scenarios and periods or over the samples of `Runs`, and with
    the provenance. With scenarios or periods, the table of outages has only the lines that bind or
    break a limit. `Runs` show what they kept, and their adequacy if they kept the load shed.

    Args:
        result: A `Solution` or `Runs`.
        path: The file to write.
        title: The heading of the page.
        provenance: The record to store, from `coneopf.output.provenance`.
        findings: Further answers to print, such as {"validation": sol.validate(samples)}. An
            `Adequacy` among them replaces the default one, whose confidence is 95%.
        notes: Your own sentences, which follow the report's.
        figures: Your own matplotlib figures, likewise.
        overwrite: Whether existing files may be replaced.
        scenario_names: One for each scenario, to stand beside its number.

    Examples:
        >>> _ = write_report(sol, "report.html", title="Winter peak", notes=["Line 7 is derated."])
    """
    require_result(result)
    require_free(Path(path), overwrite)
    names, network, answers = checked_names(result, scenario_names), result.network, findings or {}
    heading = escape(f"{network.name} ({result.formulation})" if title is None else title)
    adequacy = find_adequacy(result, answers.values())
    further = (_text(result, answer) for answer in answers.values() if answer is not adequacy)
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title><style>{markup.STYLE}</style></head><body><h1>{heading}</h1>",
        markup.paragraph(overview.scope(result), "aside"),
        *_sections(result, adequacy),
        section("Further findings", [*further, *map(markup.image, figures)]),
        section("Notes", [markup.bullets([*with_names(network, network.notes), *notes])]),
        section("Tables", result_tables(result, names)),
        f"<footer><h2>Provenance</h2>{provenance_table(origin(network, provenance))}</footer>",
        "</body></html>\n",
    ]
    with replacing(Path(path)) as file:
        file.write("\n".join(filter(None, parts)).encode("utf-8", "backslashreplace"))


def _sections(result: Solution | Runs, adequacy: Adequacy | None) -> Iterator[str]:
    facts = Facts.of(result) if result._has_point else None
    yield section("What the study found", _lead(result, facts, adequacy))
    summary = html_section("The summary in full", _text(result, result))
    yield section(
        "How far it can be trusted",
        [trust.trust_table(result), summary, *sections.convergence(result)],
    )
    if adequacy:
        yield section("Adequacy", adequacy_parts(adequacy, weights(result).get("period")))
    yield section("Uncertainty", sections.uncertainty(result))
    if facts:
        yield section("Dispatch", sections.dispatch(facts))
        yield section("Commitment", sections.commitment(facts))
        yield section("Storage", sections.storage(facts))
        yield section("Reserves", sections.reserves(facts))
        yield section("Prices", sections.prices(facts))
        yield section("Congestion", sections.congestion(facts))
        yield section("Other limits that bind", sections.limits(facts))
    yield section("Worst outages", sections.outages(result))
    if facts:
        yield section("Network", sections.network(result))


def _lead(result: Solution | Runs, facts: Facts | None, adequacy: Adequacy | None) -> Iterator[str]:
    yield from (markup.paragraph(text, "warn") for text in trust.warnings(result))
    cards = [overview.objective_card(facts)] if facts else []
    if adequacy:  # it also counts the samples that were not solved
        cards += adequacy_cards(adequacy)
    elif facts:
        cards += overview.shed_card(facts)
    cards += overview.operation_cards(facts) if facts else ()
    yield markup.cards([*cards, *overview.security_card(result), *trust.trust_cards(result)])
    if facts:
        yield markup.bullets(overview.sentences(facts))
    if diagnosis := headline(result).get("diagnosis"):
        yield _text(result, diagnosis)


def _text(result: Solution | Runs, answer: object) -> str:
    """A user's own string stays as it was written."""
    text = answer if isinstance(answer, str) else with_names(result.network, [str(answer)])[0]
    return markup.verbatim(text)
