"""The study format: every key, and the sections that each kind of study takes."""

from collections.abc import Iterable
from datetime import date
from itertools import product
from typing import Any

from coneopf.errors import InputError, unknown
from coneopf.study_file.document import Section, Value, check

# Raised when a key is removed or changes its meaning, not when one is added.
VERSION = 1
MAX_COUNT = 10_000_000

# The section that each kind needs, then those that it may have.
KINDS: dict[str, tuple[str, ...]] = {
    "single": ("case", "recover", "matpower"),
    "monte-carlo": ("samples", "wind", "periods", "scenarios", "security"),
    "two-stage": ("scenarios", "wind", "periods", "security", "recover", "validation"),
    "multi-period": ("periods", "security", "recover"),
    "n-1": ("case", "security", "periods", "recover", "box", "wind", "validation", "matpower"),
    "chance-constrained": ("chance", "wind", "security", "validation", "matpower"),
    "commitment": ("periods", "scenarios", "wind", "security", "recover", "validation"),
    "rolling": ("rolling", "periods", "scenarios", "wind", "security"),
    "adequacy": ("samples", "adequacy", "wind", "periods", "scenarios", "security"),
}
EXAMPLE_NAMES = (*KINDS, "day-ahead")
_ONE_DISPATCH = "wind is secured and validated around one dc dispatch"
# What an n-1 study may have, but not together.
_CLASHES = {
    ("matpower", "periods"): "a MATPOWER case holds one operating point",
    **dict.fromkeys(product(("box", "validation"), ("periods", "recover")), _ONE_DISPATCH),
}


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def _whole(low: int, high: int) -> Value:
    what = f"a whole number from {low} to {high:,}"
    return Value(what, lambda value: type(value) is int and low <= value <= high)


def _list_of(item: Value, what: str) -> Value:
    return Value(what, lambda value: isinstance(value, list) and all(map(item.accepts, value)))


def _either(what: str, *options: Value) -> Value:
    return Value(what, lambda value: any(option.accepts(value) for option in options))


NUMBER = Value("a number", _is_number)
TEXT = Value("text in quotes", _is_text)
FLAG = Value("true or false", lambda value: isinstance(value, bool))
TABLE = Value("a table of keys", lambda value: isinstance(value, dict))
CELL = _either("a number, text, true or false", NUMBER, TEXT, FLAG)
ELEMENT = _either('an identifier, such as 3 or "bus 7"', TEXT, _whole(0, 2**63))
ELEMENTS = _list_of(ELEMENT, 'a list of identifiers, or "all"')
_NAMES = _list_of(TEXT, "a list of names")
_CHOICE = _either("a name, a list of names, or a table of identifiers", TEXT, _NAMES, TABLE)
_RISK = Value("a number from 1e-12 to below 1", lambda v: _is_number(v) and 1e-12 <= v < 1)
_COUNT, _WORKERS = _whole(1, MAX_COUNT), _whole(1, 1024)

_SHARE = Value("a share from 0 to 1, such as 0.05", lambda v: _is_number(v) and 0 <= v <= 1)
_NUMBERS = _list_of(NUMBER, "a list of numbers")
_HOURS = _either("a number, or a list with one for each period", NUMBER, _NUMBERS)
RANGE = Value("[lowest, highest] in MW", lambda v: _NUMBERS.accepts(v) and len(v) == 2)
_FILE = {"file": TEXT, "decimal": TEXT}
_SERIES = {**_FILE, "column": TEXT}
_START = _either(
    "a period from 1, or a date such as 2020-07-14",
    _COUNT,
    TEXT,
    Value("a date", lambda value: type(value) is date),
)
_DRAWS = {
    **_SERIES,
    "count": _COUNT,
    "load_sigma": _SHARE,
    "load_correlation": NUMBER,
    "load_autocorrelation": _SHARE,
}
_LENGTH = Value("a number above 0", lambda v: _is_number(v) and 0 < v < float("inf"))
_MARKOV = Section(
    {**_SERIES, "levels": _whole(1, 10_000), "lead": _whole(1, 10_000), "step_hours": _LENGTH},
    ("file",),
)
_MEASURED = {**_FILE, "column": TEXT, "unit": TEXT}
_FARM = Section(
    {
        "at": ELEMENT,
        "turbines": _COUNT,
        "loss": NUMBER,
        "power_curve": Section({**_MEASURED, "turbine": TEXT}, ("file",)),
        "speeds": Section({**_MEASURED, "missing": _NUMBERS}, ("file",)),
        "weibull": Section({"shape": NUMBER, "scale": NUMBER, "calm": NUMBER}, ("shape", "scale")),
    },
    ("at", "turbines", "power_curve"),
    repeated=True,
)
_HEADINGS = _either(
    "a heading, or a list of headings", TEXT, Value("", lambda v: _NAMES.accepts(v) and len(v) > 0)
)
# The keys of [[read.TABLE]] beside the table's columns, and what each of those takes.
READ = {**_FILE, "key": _HEADINGS, "where": TABLE, "add": FLAG}
READ_COLUMN = Section({"column": _HEADINGS, "factor": NUMBER}, ("column",))
CELLS = _either("a value, or a list of values", CELL, _list_of(CELL, ""))
STUDY = Section(
    {
        "version": _COUNT,
        "kind": TEXT,
        "title": TEXT,
        "case": TEXT,
        "dc_file": TEXT,
        "seed": _whole(0, 2**62),
        "recover": FLAG,
        "matpower": FLAG,
        "add": TABLE,
        "read": TABLE,
        "set": TABLE,
        "box": TABLE,
        "model": Section(
            {
                **dict.fromkeys(("formulation", "objective", "ratings"), TEXT),
                **dict.fromkeys(("shed_cost", "spill_cost", "tie_break"), NUMBER),
                "max_clique": _COUNT,
            }
        ),
        "solve": Section(
            {
                "solver": TEXT,
                "tol": NUMBER,
                "max_iter": _COUNT,
                "time_limit": NUMBER,
                "gap": NUMBER,
                "relax": FLAG,
            }
        ),
        "rolling": Section(
            {
                "window": _COUNT,
                "lookahead": _whole(0, MAX_COUNT),
                "workers": _WORKERS,
                "checkpoint": FLAG,
            },
            ("window",),
        ),
        "adequacy": Section({"confidence": _RISK, "threshold": _LENGTH, "redraw": FLAG}),
        "wind": Section(
            {"correlation": NUMBER, "autocorrelation": _SHARE, "farm": _FARM, "markov": _MARKOV}
        ),
        "samples": Section({**_DRAWS, "keep": _NAMES, "workers": _WORKERS, "parquet": FLAG}),
        "scenarios": Section(
            {
                **_DRAWS,
                "reduce": _COUNT,
                "first_stage": _CHOICE,
                "method": TEXT,
                "workers": _WORKERS,
                **dict.fromkeys(("gap", "cvar", "cvar_weight"), NUMBER),
                **dict.fromkeys(("checkpoint", "stochastic_value"), FLAG),
            },
            ("first_stage",),
        ),
        "periods": Section(
            {
                **_SERIES,
                "hours": _HOURS,
                "count": _COUNT,
                "start": _START,
                "table": Section(_SERIES, ("file",), repeated=True),
            }
        ),
        "validation": Section({**_DRAWS, "confidence": _RISK}),
        "security": Section(
            {
                "contingencies": _CHOICE,
                "corrective": _NAMES,
                "emergency_rating": TEXT,
                "violation_cost": NUMBER,
            }
        ),
        "chance": Section(
            {
                **_SERIES,
                "epsilon": _RISK,
                "beta": _RISK,
                "discard": _whole(0, 10_000),
                "rule": TEXT,
            },
            ("epsilon", "beta"),
        ),
    },
    ("kind", "case"),
)


def check_study(document: dict[str, Any]) -> None:
    # The version comes first, since a later one may have keys that are unknown here.
    if "version" not in document:
        raise InputError(f"the first line must give the format's version: version = {VERSION}")
    check(document["version"], _COUNT, "version")
    if document["version"] != VERSION:
        raise InputError(
            f"the format's version is {document['version']}, but this coneopf reads {VERSION}"
        )
    for key in ("kind", "case", "dc_file", "title", "seed", "recover", "matpower"):
        if any(_holds(section, key) for section in document.values()):
            raise InputError(f"{key} belongs at the top of the file, before the first section")
    check(document, STUDY)
    if (kind := document["kind"]) not in KINDS:
        raise unknown("kind", kind, KINDS)
    for key in document:
        users = [other for other, keys in KINDS.items() if key in keys and key != "case"]
        if users and kind not in users:
            raise InputError(f"a {kind} study does not use {key}; it is for {', '.join(users)}")
    if KINDS[kind][0] not in document:
        raise InputError(f"a {kind} study needs the section [{KINDS[kind][0]}]")
    if kind == "rolling" and "periods" not in document:
        raise InputError("a rolling study needs the section [periods]")
    for (key, other), cause in _CLASHES.items() if kind == "n-1" else ():
        if all(document.get(name, False) is not False for name in (key, other)):
            raise InputError(f"an n-1 study cannot have both {key} and {other}: {cause}")


def _holds(section: Any, key: str) -> bool:
    """In a section, or in one of its repeated ones. A deeper key may be an element's name."""
    if not isinstance(section, dict):
        return False
    repeated = (row for rows in section.values() if isinstance(rows, list) for row in rows)
    return key in section or any(isinstance(row, dict) and key in row for row in repeated)


def picked(section: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Only the keys that were given, so that the library's own defaults hold for the rest."""
    return {key: section[key] for key in keys if key in section}
