"""`coneopf solve`."""

import numpy as np
import pytest

import coneopf as co
from coneopf.compiler.point import Point
from coneopf.papers import five_terminal


def table_of(text, title):
    """The heading of a table, and the cells of its rows."""
    section = next(part for part in text.split("\n\n") if part.startswith(title))
    heading, _names, _units, _rule, *rows = section.splitlines()
    return heading, [row.split() for row in rows]


def test_the_demo_prints_a_summary_and_every_table(run):
    code, out, _ = run("solve", "demo")
    solution = co.compile(co.read("demo")).solve()
    assert code == 0
    assert solution.check().verdict in out
    titles = [section.splitlines()[0] for section in out.split("\n\n")]
    assert titles == [
        "demo (loop): optimal",
        *("Generators", "Buses", "Branches", "Wind farms"),
        *("DC buses", "DC lines", "VSC stations"),
    ]
    printed = [float(row[2]) for row in table_of(out, "Generators")[1]]
    assert printed == pytest.approx(solution.gen.pg, abs=0.005)


def test_tables_compute_no_shadow_prices(run, monkeypatch):
    monkeypatch.setattr(Point, "gradient", lambda *_: pytest.fail("a shadow price was computed"))
    assert run("solve", "demo").code == 0


def test_json_holds_every_result(run):
    document = run("solve", "demo", "--json").json
    solution = co.compile(co.read("demo")).solve()
    assert (document["format_version"], document["status"]) == (1, "optimal")
    assert document["objective"] == pytest.approx(solution.objective)
    assert document["check"]["physical"] == solution.check().physical
    assert document["labels"]["gen.bus"] == solution.network.gen.bus.tolist()
    for name in ("bus.lmp", "gen.pg", "branch.mu_rate_a", "wind.p"):
        assert document["results"][name] == pytest.approx(solution[name], abs=1e-9)
        assert document["units"][name] == solution.units[name]


def test_an_isolated_bus_has_a_note_and_no_price(run, case_file):
    assert run("solve", case_file(), "--json").json["results"]["bus.lmp"][2] is None
    out = run("solve", case_file()).out
    assert "Note: Out of service: bus 3" in out
    assert table_of(out, "Buses")[1][2][-1] == "-"


@pytest.mark.parametrize(
    "options",
    [
        {"formulation": "dc"},
        {"objective": "loss"},
        {"ratings": "current"},
        {"ratings": "receiving"},
    ],
)
def test_options_reach_the_compiler(run, case_file, options):
    path = case_file(load=60)
    flags = [f"--{name}={value}" for name, value in options.items()]
    document = run("solve", path, "--json", "--shed-cost", 500, *flags).json
    expected = co.compile(co.read(path), shed_cost=500, **options).solve()
    assert document["objective"] == pytest.approx(expected.objective)


def test_surplus_is_spilled_at_its_price(run, case_file):
    document = run("solve", case_file(-10), "--formulation=dc", "--spill-cost=7", "--json").json
    assert document["objective"] == pytest.approx(70)


def test_the_solver_and_its_tolerance_can_be_chosen(run):
    loose, tight = (
        run("solve", "demo", "--solver=scs", "--tol", tol, "--json").json for tol in (1e-2, 1e-6)
    )
    assert loose["solver"] == "scs"
    assert loose["iterations"] < tight["iterations"]


@pytest.mark.parametrize("limit", ["--max-iter=1", "--time-limit=1e-9"])
def test_a_limit_gives_no_results(run, limit):
    outcome = run("solve", "demo", limit, "--json")
    assert outcome.code == 1
    assert [outcome.json[key] for key in ("status", "objective", "results")] == ["limit", None, {}]


def test_an_infeasible_loop_points_to_soc(run, case_file):
    code, out, _ = run("solve", case_file(load=60))
    assert code == 1
    assert "infeasible" in out
    assert '"soc"' in out
    assert "Generators" not in out


def test_an_infeasible_case_is_diagnosed(run, case_file):
    path = case_file(load=60)
    diagnosis = co.compile(co.read(path)).solve().diagnose()
    assert "branch.rate_a must rise" in str(diagnosis)
    for flags in ([], ["--recover"]):
        code, out, _ = run("solve", path, *flags)
        assert code == 1
        assert f"\n\n{diagnosis}\n" in out
    document = run("solve", path, "--json").json["diagnosis"]
    (concession,) = document["concessions"]
    assert (document["cause"], concession["column"]) == ("network", "branch.rate_a")
    assert concession["needed"] == pytest.approx(diagnosis.concessions[0].needed)
    assert run("solve", case_file(), "--json").json["diagnosis"] is None


def test_recovery_reports_an_exact_point_and_its_gap(run):
    arguments = ("solve", "pglib_opf_case5_pjm", "--formulation=soc")
    relaxed, exact = (run(*arguments, "--json", *flags).json for flags in ([], ["--recover"]))
    assert (exact["status"], exact["formulation"]) == ("optimal", "exact")
    assert exact["check"]["physical"]
    assert not relaxed["check"]["physical"]
    assert exact["objective"] == pytest.approx(17552, abs=1)  # PGLib's published cost
    assert exact["bound"] == pytest.approx(relaxed["objective"])
    code, out, _ = run(*arguments, "--recover")
    assert code == 0
    assert "The AC optimum is at least" in out


def test_long_tables_keep_their_most_interesting_rows(run):
    case = "pglib_opf_case118_ieee"
    solution, out = co.compile(co.read(case)).solve(), run("solve", case).out
    heading, rows = table_of(out, "Branches")
    assert "20 of 186" in heading
    assert "--all" in heading
    assert [int(row[0]) - 1 for row in rows] == np.argsort(-solution.branch.loading)[:20].tolist()
    shown = {int(row[0]) for row in table_of(out, "Buses")[1]}
    assert len(shown) == 20
    for values in (solution.bus.lmp, solution.bus.vm):
        assert {*solution.network.bus.id[[values.argmin(), values.argmax()]]} <= shown
    assert len(table_of(run("solve", case, "--all").out, "Branches")[1]) == 186


def test_other_devices_get_a_table(run, case_file):
    path = case_file(extra="mpc.dcline = [1 2 1 0 0 0 0 1 1 5 5 0 0 0 0 0 0];")
    assert table_of(run("solve", path).out, "HVDC links")[1][0][:4] == ["1", "1", "2", "5.00"]


def test_dc_generators_and_facts_devices_have_titles(run, monkeypatch):
    network = five_terminal.network().add("dc_gen", bus=1, pmax=5)
    monkeypatch.setattr(co, "read", lambda *files: network)
    out = run("solve", "any").out
    for title, rows in (("DC generators", 1), ("STATCOMs", 2), ("SVCs", 2)):
        assert len(table_of(out, title)[1]) == rows


@pytest.mark.parametrize("formulation", ["loop", "dc"])
def test_no_column_is_empty(run, formulation):
    _, rows = table_of(run("solve", "demo", "--formulation", formulation).out, "VSC stations")
    assert all(set(column) != {"-"} for column in zip(*rows, strict=True))


def test_the_tie_break_is_reported_apart(run):
    plain, priced = (run("solve", "demo", "--json", "--tie-break", p).json for p in (0, 0.01))
    assert plain["tie_break"] == 0 < priced["tie_break"]
    assert priced["objective"] == pytest.approx(plain["objective"], abs=0.01)


def test_names_stay_plain_text(run, case_file):
    path = case_file(extra="mpc.bus_name = {'a\x1b[2Jb'; '1e3'; 'Zürich\u202e'};")
    names = [row[1] for row in table_of(run("solve", path).out, "Buses")[1]]
    assert names == [r"a\x1b[2Jb", "1e3", r"Zürich\u202e"]


def test_the_solved_case_is_written_but_replaces_nothing_unasked(run, tmp_path):
    path = tmp_path / "solved.m"
    first = run("solve", "demo", "--write", path, "--json").json
    assert run("solve", path, "--json").json["objective"] == pytest.approx(first["objective"])
    path.write_text("mine")
    assert (run("solve", "demo", "--write", path).code, path.read_text()) == (2, "mine")
    assert run("solve", "demo", "--write", path, "--force").out.endswith(f"Wrote {path}\n")


def test_each_way_to_an_exact_point_prints_its_gap(run):
    for flags in (["--formulation", "ac"], ["--recover-with", "clarabel"]):
        code, out, _ = run("solve", "demo", *flags)
        assert code == 0
        assert "The point is physical" in out
        assert "a gap of 2.22" in out
