"""The command line, from arguments to files and exit codes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import srgopt
from srgopt.cli import COMMANDS, main
from srgopt.formats.case import read_case
from tests.report.samples import NAME, STORED, TINY, strict_json, tiny_with


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        code = main([str(argument) for argument in arguments])
        out, errors = capsys.readouterr()
        assert code == 1 or "Traceback" not in out + errors
        return code, " ".join(out.split()), errors

    return call


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("srgopt.report.page.render", lambda report: ("", {}))


@pytest.fixture
def planning_raises(monkeypatch):
    def install(error):
        def plan(*arguments, **options):
            raise error

        monkeypatch.setattr(srgopt, "plan", plan)

    return install


def test_certify_then_plan_with_its_certificate(run):
    code, out, _ = run("certify", TINY)
    folder = Path("out/tiny")
    assert code == 0 and "Certified yes" in out
    stored = strict_json(folder / "certificate.json")
    assert stored["format"] == 1 and 0 < stored["share"] < 1
    assert stored["regions"]["wind"]["vm_pu"] == [0.95, 1.05]
    assert stored["regions"]["wind"]["va_degree"] is None

    exports = "--write-case", folder / "solved.m", "--write-model", "model.lp"
    code, out, errors = run("plan", TINY, "--certificate", folder / "certificate.json", *exports)
    assert code == 0 and "Certified yes" in out and f"Files in {folder}" in out
    assert "Checking the stored certificate" in errors
    data = strict_json(folder / "plan.json")
    assert data["certificates"][0]["regions"] == stored["regions"]
    assert (
        read_case(folder / "solved.m").generators.p_mw[1]
        == data["periods"][0]["converters"][0]["p_mw"]
    )
    assert Path("model.lp").stat().st_size
    names = {"certificate.json", "envelope.csv", "envelope.png", "plan.json", *data["files"]}
    assert {path.name for path in folder.iterdir()} == names >= {"regions.png", "report.html"}

    heavy = tiny_with(Path(), ("infinite_bus", "load_scale = 9\ninfinite_bus"))
    assert run("plan", heavy, *exports)[0] == 3
    assert not (folder / "solved.m").exists() and not (folder / "converters.csv").exists()
    assert (folder / "certificate.json").exists()


@pytest.mark.parametrize(("p_max_mw", "expected"), [(100, 4), (10, 0)])
def test_the_plain_opf_exits_by_its_stability(run, no_pictures, p_max_mw, expected):
    scenario = tiny_with(Path(), ("bus = 30", f"bus = 30\np_max_mw = {p_max_mw}"))
    assert run("plan", scenario, "--method", "none", "--quiet", "-o", "x") == (expected, "", "")
    (period,) = strict_json("x/plan.json")["periods"]
    assert (period["certified"], period["stable"]) == (False, not expected)


def test_a_bare_case_and_its_starter_scenario_cost_the_same(run, no_pictures):
    code, out, _ = run("plan", STORED / "tiny.m", "--out", "bare")
    assert code == 0 and "Stable not judged" in out
    assert run("init", STORED / "tiny.m", "--out", "study")[0] == 0
    assert run("plan", "study/tiny.toml", "--out", "started")[0] == 0
    assert strict_json("bare/plan.json")["cost"] == strict_json("started/plan.json")["cost"]


def test_init_replaces_a_file_only_when_forced(run):
    Path("tiny.toml").write_text("mine")
    code, _, errors = run("init", STORED / "tiny.m")
    assert code == 2 and "exists" in errors and Path("tiny.toml").read_text() == "mine"
    assert run("init", STORED / "tiny.m", "--force")[0] == 0
    assert len(srgopt.load_scenario("tiny.toml").case.buses) == 3


def test_a_solved_case_that_is_planned_again_is_not_removed_as_stale(run, no_pictures):
    run("plan", STORED / "tiny.m", "--out", "x", "--write-case", "x/solved.m")
    assert run("plan", "x/solved.m", "--out", "x")[0] == 0
    assert Path("x/solved.m").exists()


def test_too_much_demand_is_infeasible_and_says_why_even_when_quiet(run):
    scenario = tiny_with(Path(), ("infinite_bus", "load_scale = 9\ninfinite_bus"))
    code, out, errors = run("plan", scenario, "--quiet")
    assert (code, out) == (3, "") and "demand cannot be met" in errors and "MW" in errors
    data = strict_json("out/tiny/plan.json")
    assert (data["status"], data["cause"], data["periods"]) == ("infeasible", "demand", [])
    assert not list(Path("out/tiny").glob("*.csv"))


ISLAND = ("\t30\t1\t0\t0", "\t40\t1\t9\t0\t0\t0\t1\t1\t0\t110\t1\t1.05\t0.95;\n\t30\t1\t0\t0")
BAD_FILES = {
    "island": ([], [ISLAND], ["40", "island"]),
    "unknown bus": ([("bus = 30", "bus = 31")], [], ["wind", "31"]),
    "negative rating": ([("rating_mva = 100", "rating_mva = -100")], [], ["rating_mva", "-100"]),
    "NaN in the scenario": ([("mwh = 5", "mwh = nan")], [], ["cost_per_mwh", "finite"]),
    "NaN in the case": ([], [("120\t20", "NaN\t20")], ["tiny.m", "nan"]),
    "misspelt key": ([("rating_mva", "ratng_mva")], [], ["ratng_mva", '"rating_mva"']),
    "two faults": ([("bus = 30", "bus = 31"), ("hz = 50", "hz = 0")], [], ["31", "frequency_hz"]),
    "no case": ([('"tiny.m"', '"gone.m"')], [], ["gone.m", "no such file"]),
}


@pytest.mark.parametrize(("changes", "case", "words"), BAD_FILES.values(), ids=BAD_FILES)
def test_a_bad_file_gets_its_cause_and_no_setpoints(run, changes, case, words):
    code, out, errors = run("plan", tiny_with(Path(), *changes, case=case))
    assert (code, out) == (2, "") and not Path("out").exists()
    assert all(word in errors.lower() for word in words), errors


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["plan", "ieee14-glf"], 'did you mean "ieee14-gfl"'),
        (["plan"], "SCENARIO"),
        (["pan", TINY], "pan"),
        (["plan", TINY, "--method", "best"], "best"),
        (["plan", TINY, "--time-limit", "nan"], "positive number"),
        (["plan", TINY, "--certificate", TINY], "not JSON"),
        (["plan", TINY, "--paper-tau", 0, 1], "need --method paper"),
        (["plan", TINY, "--method", "paper", "--paper-band", 9, 1], "lower to a higher"),
        (["certify", TINY, "--method", "paper", "--paper-band", -1, 1], "band_hz"),
        (["certify", STORED / "tiny.m"], "no converters"),
        (["init", "gone.m"], "no such file"),
    ],
)
def test_bad_arguments_get_their_cause(run, arguments, cause):
    code, _, errors = run(*arguments)
    assert code == 2 and cause in errors and not Path("out").exists()


@pytest.mark.parametrize(
    ("option", "path", "cause"),
    [
        ("--out", "tiny.m", "is a file"),
        ("--out", "tiny.m/below", "is a file"),
        ("--out", "x" * 300, "cannot be written"),
        ("--write-case", "tiny.m", "own case"),
        ("--write-case", "tiny.m/solved.m", "is a file"),
        ("--write-model", "model.txt", ".lp or .mps"),
    ],
)
def test_a_bad_destination_is_found_before_the_work(run, planning_raises, option, path, cause):
    planning_raises(AssertionError("the work has started"))
    code, _, errors = run("plan", tiny_with(Path()), option, path)
    assert code == 2 and cause in errors


@pytest.mark.parametrize(
    ("error", "expected", "words"),
    [
        (ZeroDivisionError("oh"), 1, "Traceback"),
        (srgopt.NotCertifiedError("no [discs]"), 3, "no [discs]"),
        (srgopt.SolverError("it broke"), 5, "it broke"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_each_kind_of_error_has_its_exit_code(run, planning_raises, error, expected, words):
    planning_raises(error)
    code, _, errors = run("plan", TINY)
    assert code == expected and words in errors and not Path("out").exists()


def test_options_replace_the_scenarios_settings(run, monkeypatch):
    seen = []

    def plan(scenario, method, **options):
        seen.append((scenario, options))
        return srgopt.Plan(scenario, method, "failed", cause="solver", message="No.")

    monkeypatch.setattr(srgopt, "plan", plan)
    given = "--angles all --all-outages --method paper --paper-form theorem --paper-band 1 9"
    assert run("plan", TINY, *given.split(), "--time-limit", 7, "--mip-solver", "scip")[0] == 5
    ((scenario, options),) = seen
    assert (scenario.stability.angles, scenario.stability.all_branch_outages) == ("all", True)
    assert (scenario.paper.form, scenario.paper.band_hz) == ("theorem", (1, 9))
    assert (options["time_limit_s"], options["mip_solver"]) == (7, "scip")


def test_version_scenarios_and_each_commands_help(run):
    assert run("--version")[:2] == (0, f"srgopt {srgopt.__version__}")
    assert "ieee14-mixed 14 buses, 3 GFL, 1 GFM" in run("scenarios")[1]
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    for name in (name.replace("_", "-") for name in COMMANDS):
        assert run(name, "--help")[0] == 0
        assert f"srgopt {name}" in manual


def test_awkward_names_reach_an_ascii_console_and_stay_under_out(tmp_path):
    scenario = tiny_with(tmp_path, ('"wind"', f'"{NAME}"'), ('"tiny"', '"../../up"'))
    done = subprocess.run(
        [sys.executable, "-m", "srgopt", "plan", scenario, "--method", "none"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "110"},
        capture_output=True,
        encoding="ascii",
    )
    assert done.returncode == 4, done.stderr
    assert r"=1+1 <b>[red]$x^$ \xd8rsted \u98ce" in done.stdout
    assert all(line.startswith("[") for line in done.stderr.splitlines())
    assert len(list(tmp_path.glob("out/*/plan.json"))) == 1


def test_a_closed_pipe_changes_neither_the_files_nor_the_exit_code(tmp_path):
    scenario = tiny_with(tmp_path, ("infinite_bus", "load_scale = 9\ninfinite_bus"))
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "srgopt", "plan", scenario]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 3 and (tmp_path / "out/tiny/plan.json").exists()
