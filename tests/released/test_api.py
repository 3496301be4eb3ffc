"""The public names, arguments and flags are those in `api.txt`.

A line there may gain an optional argument at its end, and new lines may be added. None may go.
`python -m tests.released.test_api` prints the present list.
"""

import dis
import inspect
import re
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path

from coneopf import Solution
from coneopf.cli.parser import build_parser

DOCS = Path(__file__).parents[2] / "docs"
MODULES = ("", ".wind", ".output", ".report", ".extend", "_backends")
# What public calls return. Users read these, but neither import nor build them.
RETURNED = {
    "api.bridge": "CvxpyModel",
    "api.joint": "JointSolution",
    "api.rolling": "RollingSolution",
    "results.window": "Window",
    "compose.names": "Positions",
    "results.problem_result": "Iteration",
    "analysis.check": "Check",
    "results.adequacy": "Adequacy LossOfLoad",
    "results.estimates": "Estimate Estimates",
    "results.cut": "Cut",
    "analysis.power_flow.limits": "Violation",
    "analysis.power_flow.outcome": "PowerFlow",
    "methods.diagnosis": "Diagnosis Concession",
    "methods.security.chance": "Validation",
    "compose.outages": "Outage",
    "results.security": "Security Breach",
    "methods.stochastic_value": "Evaluation StochasticValue",
    "wind.distributions": "Bins",
    "wind.fitting": "Fit",
    "wind.reduction": "Reduction",
}
NOT_BUILT_BY_USERS = (
    "Model",
    "Network",
    "Runs",
    "Solution",
    "Block",
    "Handover",
    "BatchResult",
    "ConicResult",
)

# Members that only other layers of the project use. They are not promised.
INTERNAL = {
    "Backend": "searches_quadratic solve_into",
    "BatchResult": "blank record",
    "Block": "appended begin end equal_where_set first inputs iterate layout "
    "may_move named network parts rating samples tie_break_price",
    "Column": "structural",
    "Cones": "lower_order matrices outside psd_heads psd_sizes psd_start "
    "heads joined kinds linear margins of_rows relations require_convex sections soc_heads "
    "soc_sizes tags violation whole with_blocks",
    "ConicProgram": "blocks changes_since has_integers integer_among lazy same_pattern",
    "Network": "inputs",
    "ProgramBatch": "alone changes finite single subset table varies_like "
    "with_even_prices with_table",
    "Schema": "by_name column references",
}


def hidden(value):
    return ["self", "writeable", *INTERNAL.get(value.__name__, "").split()]


def arguments(function):
    signature = inspect.signature(function)
    given = signature.parameters.values()
    own = [p.replace(annotation=p.empty) for p in given if p.name not in hidden(function)]
    return str(signature.replace(parameters=own, return_annotation=signature.empty))


def members(cls):
    if issubclass(cls, Enum):
        yield from (member.name for member in cls)
        return
    declared = [f.name for f in fields(cls)] if is_dataclass(cls) else getattr(cls, "_fields", ())
    if not declared and inspect.isfunction(cls.__init__):
        steps = dis.get_instructions(cls.__init__)
        declared = sorted({step.argval for step in steps if step.opname == "STORE_ATTR"})
    yield from (name for name in declared if not name.startswith("_"))
    listed_already = dir(Solution) if Solution in cls.__bases__ else ()
    for name in dir(cls):
        value = inspect.getattr_static(cls, name)
        if name.startswith("_") or name in listed_already:
            continue
        if isinstance(value, property | cached_property):
            yield name
        elif inspect.isfunction(value) or isinstance(value, classmethod):
            yield name + arguments(getattr(cls, name))


def described(name, value, built):
    is_class = inspect.isclass(value)
    plain = is_class and (issubclass(value, Exception | Enum) or not built)
    yield name + (arguments(value) if callable(value) and not plain else "")
    if is_class:
        yield from (
            f"{name}.{m}" for m in members(value) if m.partition("(")[0] not in hidden(value)
        )


def public():
    """Each name, its value, and whether users call it."""
    for suffix in MODULES:
        module = import_module(f"coneopf{suffix}")
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name), name not in NOT_BUILT_BY_USERS
    for path, names in RETURNED.items():
        for name in names.split():
            yield name, getattr(import_module(f"coneopf.{path}"), name), False


def documented():
    """All that needs a docstring, with the arguments and fields that this must name."""
    for name, value, built in public():
        if not callable(value):
            continue
        own, *lines = described(name, value, built)
        needed = parameters(value) if "(" in own else set()
        for member in (line.partition("(")[0].rpartition(".")[2] for line in lines):
            found = getattr(value, member, None)
            if isinstance(found, property | cached_property):
                yield f"{value.__name__}.{member}", found, set()
            elif inspect.isroutine(found):
                yield f"{value.__name__}.{member}", found, parameters(found)
            else:
                needed.add(member)
        yield name, value, needed


def parameters(function):
    return {*inspect.signature(function).parameters} - {*hidden(function)}


def surface():
    for name, value, built in public():
        yield from described(name, value, built)
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        flags = (a.option_strings[-1] if a.option_strings else a.metavar for a in command._actions)
        yield f"coneopf {name} {' '.join(flags)}"


def test_nothing_public_is_lost_or_added_unnoticed():
    assert list(surface()) == Path(__file__).with_name("api.txt").read_text().splitlines()


def test_the_manual_names_every_flag():
    manual = " ".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.S))
    commands = " ".join(line for line in surface() if line.startswith("coneopf "))
    assert set(re.findall(r"--[\w-]+", commands)) <= set(re.findall(r"[\w-]+", code))


def test_the_reference_covers_all_that_is_public():
    pages = "".join(page.read_text("utf-8") for page in DOCS.glob("reference/*.md"))
    modules = {f"coneopf{suffix}" for suffix in MODULES}
    classes = {f"coneopf.{path}.{n}" for path, names in RETURNED.items() for n in names.split()}
    assert set(re.findall(r"^::: (\S+)", pages, re.M)) == modules | classes


def test_docstrings_explain_every_argument_and_field():
    missing = []
    for name, value, needed in documented():
        words = set(re.findall(r"\w+", value.__doc__ or ""))
        if not words or (name != "Joint.solve" and needed - words):  # which refers to Model.solve
            missing.append((name, sorted(needed - words)))
    assert missing == []


if __name__ == "__main__":
    print("\n".join(surface()))
