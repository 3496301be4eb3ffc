"""The tables and the chart of docs/benchmarks.md, from one run's timings."""

import re
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patches import Patch

DOCS = Path(__file__).parent.parent / "docs"
RACES = {
    "samples": ("Samples", "#0072b2"),
    "coupled": ("Coupled problems", "#009e73"),
    "planning": ("Planning studies", "#d55e00"),
    "single": ("One network", "#8064a2"),
}


def figures(value):
    return f"{float(f'{value:.2g}'):,g}" if value < 10 else f"{value:,.0f}"


def duration(seconds):
    unit, size = next(u for u in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= u[1])
    return f"{figures(seconds / (size or 1e-6))} {unit}"


def speed_up(row):
    return "over " * row.stopped + figures(row.peer_seconds / row.seconds)


def table(rows):
    """Columns that no row fills are left out."""
    columns = {
        "Work": [row.work for row in rows],
        "coneopf": [duration(row.seconds) for row in rows],
        "Peer": [row.peer and f"{row.peer}, {duration(row.peer_seconds)}" for row in rows],
        "Ratio": [row.peer and f"**{speed_up(row)}**" for row in rows],
        "Notes": [row.note for row in rows],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    lines = [columns, *zip(*columns.values(), strict=True)]
    head, *body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([head, "|---" * len(columns) + "|", *body])


def chart(rows, path):
    raced = [row for name in RACES for row in rows if row.table == name and row.peer]
    axes = Figure(figsize=(9, 1 + 0.22 * len(raced)), layout="constrained").subplots()
    labels = [f"{row.work.replace('`', '')}, against {row.peer}" for row in raced]
    ratios = [row.peer_seconds / row.seconds for row in raced]
    colours = [RACES[row.table][1] for row in raced]
    bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colours)
    axes.bar_label(bars, [speed_up(row) for row in raced], padding=3)
    axes.set(xscale="log", xlim=(min(1, 0.5 * min(ratios)), 1.6 * max(ratios)))
    axes.set(xlabel="Times as fast as the peer", ylim=(len(raced) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    key = [Patch(color=colour, label=label) for label, colour in RACES.values()]
    axes.legend(handles=key, loc="lower right", frameon=False)
    axes.figure.savefig(path, metadata={"Date": None})


def publish(rows):
    """Each table replaces the one under its comment, such as `<!-- timings: samples -->`."""
    page = DOCS / "benchmarks.md"

    def rewritten(found):
        return f"{found[1]}{table([row for row in rows if row.table == found[2]])}\n"

    marked_table = r"(<!-- timings: (\w+) -->\n\n)(?:\|.*\n)*"
    page.write_text(re.sub(marked_table, rewritten, page.read_text("utf-8")), "utf-8")
    with rc_context({"font.size": 8.5, "svg.fonttype": "none", "svg.hashsalt": "speed"}):
        chart(rows, DOCS / "pictures" / "speed.svg")
