"""Copies of the shipped examples, to edit and run."""

import json

import pytest

from coneopf.cli import main
from coneopf.errors import UnavailableError
from coneopf.study_file.shipped import copy_example


@pytest.fixture
def example(tmp_path):
    def copy(kind, old="", new="", file="study.toml"):
        copy_example(kind, tmp_path, overwrite=True)
        text = (tmp_path / file).read_text("utf-8")
        assert old in text
        (tmp_path / file).write_text(text.replace(old, new, 1), "utf-8")
        return tmp_path / "study.toml"

    return copy


@pytest.fixture
def run(capfd):
    def run_json(*arguments):
        code = main(["run", *map(str, arguments), "--json"])
        return code, json.loads(capfd.readouterr().out)

    return run_json


@pytest.fixture
def study(tmp_path, run):
    def write_and_run(text, **tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content, "utf-8")
        (tmp_path / "s.toml").write_text(text)
        return run(tmp_path / "s.toml", "--force")[1]

    return write_and_run


@pytest.fixture
def _no_plots(monkeypatch):
    def missing(*_, **__):
        raise UnavailableError('run: pip install ".[plot]"')

    monkeypatch.setattr("coneopf.report.write_report", missing)
