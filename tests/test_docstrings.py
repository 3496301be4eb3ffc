"""Every public function, class and method has an example, and it gives what it shows."""

import doctest
import inspect
import re

import pytest

import coneopf as co
from coneopf.extend import Device, register_device
from tests.released.test_api import DOCS, documented

CALLABLES = {name: value for name, value, _ in documented() if callable(value)}


def opening_lines(page):
    return re.search(r"^```py\w*\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)[1]


def run(examples, namespace):
    report = []
    examples.globs = namespace
    assert not doctest.DocTestRunner().run(examples, out=report.append).failed, "".join(report)


def run_in_a_stamp(examples, namespace):
    stamped = []

    def stamp(block):
        own = namespace | {"block": block}
        exec(opening_lines("reference/extend.md"), own)
        run(examples, own)
        stamped.append(block)

    register_device(Device("example", stamp))
    assert co.compile(namespace["net"]).solve().status == "optimal"
    assert stamped


@pytest.mark.usefixtures("_own_registries")
@pytest.mark.parametrize("name", CALLABLES)
def test_the_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = inspect.cleandoc(CALLABLES[name].__doc__), {}
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert examples.examples
    exec(opening_lines("reference.md"), namespace)
    exec("from coneopf.extend import *; from coneopf_backends import *", namespace)
    exec("from coneopf.report import *", namespace)
    (run_in_a_stamp if "Block" in name.split(".") else run)(examples, namespace)
