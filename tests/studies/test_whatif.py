"""What-ifs against `plan` on scenarios changed by hand, and against a second model's modes."""

import csv
import json
import pickle
import zlib
from dataclasses import replace
from pathlib import Path

import pytest

import srgopt
from srgopt.cli import main
from srgopt.studies.whatif import case as planning
from tests.builders import make_network, make_scenario
from tests.reference import Reference
from tests.studies.whatifs import CASE, MODEL, cost_by_hand, write_scenario

MIXED = srgopt.load_scenario("ieee14-mixed")
LOADS = [{"name": "load", "load_scale": [0.5, 1.5]}]


def priced(name, price):
    update = {"cost_per_mwh": price}
    plants = (x.model_copy(update=update) if x.name == name else x for x in MIXED.converters)
    return replace(MIXED, converters=tuple(plants))


def test_regions_are_reused_only_where_a_plan_of_its_own_would_cost_the_same(tmp_path):
    cases = {
        "near": ({"load_scale": 1.01}, MIXED.with_settings(load_scale=1.01), "reused"),
        "weak": ({"impedance_scale": 1.2}, MIXED.with_settings(impedance_scale=1.2), "searched"),
        # The certificate holds, but inside it this case costs far more than it needs to.
        "dear": ({"converter": {"gfl8": {"cost_per_mwh": 60}}}, priced("gfl8", 60), "searched"),
    }
    tables = [{"name": name} | changes for name, (changes, _, _) in cases.items()]
    result = srgopt.whatif(MIXED, tables, jobs=0, resume=tmp_path)
    for name, (_, by_hand, regions) in cases.items():
        case = result[name]
        assert (case.plan.certified, case.regions) == (True, regions)
        tolerance = 0.006 if regions == "reused" else 1e-6
        assert case.plan.cost == pytest.approx(srgopt.plan(by_hand).cost, rel=tolerance)
        coordinates = case.plan.periods[0].point.coordinates(by_hand)
        assert Reference(by_hand).rightmost(coordinates) < -0.5
    assert "does not hold" in result["weak"].reason and "may cost less" in result["dear"].reason
    change = result.summary.set_index("name").cost_change
    assert change["weak"] == result["weak"].plan.cost - result.base.plan.cost

    assert all(x.resumed for x in srgopt.whatif(MIXED, tables, jobs=0, resume=tmp_path).cases)


def test_a_fresh_search_can_be_forced_and_is_not_served_a_reused_result(tmp_path):
    for reuse, regions in ((True, "reused"), (False, "searched")):
        keys = {"reuse": reuse, "jobs": 0, "resume": tmp_path}
        (case,) = srgopt.whatif(make_scenario(converters=[2]), [{"name": "same"}], **keys).cases
        assert (case.plan.certified, case.regions, case.resumed) == (True, regions, False)


def test_a_case_that_is_invalid_or_infeasible_or_raises_is_one_row(monkeypatch):
    def plan(study, method, plan_study=planning.plan_study):
        return 1 / 0 if study.scenario.name.endswith("bug") else plan_study(study, method)

    scenario = make_scenario(make_network((1, (2, 50, 10), (3, 5, 1)), ((1, 2), (2, 3))))
    tables = [{"name": "island", "branches_out": [2]}, {"name": "huge", "load_scale": 20}]
    tables += [{"name": "Base"}]
    assert srgopt.whatif(scenario, tables, jobs=0).exit_code == 0
    assert srgopt.whatif(scenario.with_settings(load_scale=20), tables, jobs=0).exit_code == 3

    monkeypatch.setattr(planning, "plan_study", plan)
    result = srgopt.whatif(scenario, [{"name": "bug"}, *tables], jobs=0)
    assert [case.cause for case in result.cases] == ["crash", "input", "demand", None]
    assert "ZeroDivisionError" in result["bug"].plan.message
    assert "5 MW of load but no source" in result["island"].plan.message
    assert (result.base.name, result.exit_code) == ("base-2", 4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"whatifs": []}, "nothing to compare"), ({"jobs": -1}, "jobs"), ({"method": "x"}, "method")],
)
def test_bad_arguments_are_refused(keys, words):
    with pytest.raises(srgopt.InputError, match=words):
        srgopt.whatif(make_scenario(), **({"whatifs": LOADS} | keys))


def test_stored_results_are_used_only_while_all_that_they_depend_on_is_the_same(
    tmp_path, monkeypatch
):
    path, store = write_scenario(tmp_path), tmp_path / "store"

    def run(tables=LOADS, **keys):
        result = srgopt.whatif(path, tables, method="none", jobs=0, resume=store, **keys)
        return result, [case.resumed for case in (result.base, *result.cases)]

    assert run()[1] == [False] * 3
    assert run([{"name": "load", "load_scale": [0.5, 1.25]}])[1] == [True, True, False]
    assert run(time_limit_s=100)[1] == [False] * 3
    monkeypatch.setattr("srgopt.studies.batch.store._code", lambda: b"another release")
    assert run()[1] == [False] * 3
    (tmp_path / "model.py").write_text(MODEL.replace("pll_hz=10", "pll_hz=11"))
    assert run()[1] == [False] * 3
    (tmp_path / "three.m").write_text(CASE.format(load=61))
    result, resumed = run()
    assert resumed == [False] * 3
    assert result["load-1.5"].plan.cost == pytest.approx(cost_by_hand(1.5, load=61))
    for file in store.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert run()[1] == [False] * 3


def test_a_stored_file_that_is_no_result_is_not_run(tmp_path):
    class Toucher:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    store = tmp_path / "store"
    srgopt.whatif(make_scenario(), LOADS, jobs=0, resume=store)
    for file in store.iterdir():
        file.write_bytes(zlib.compress(pickle.dumps((file.name, Toucher()))))
    assert not srgopt.whatif(make_scenario(), LOADS, jobs=0, resume=store).base.resumed
    assert not (tmp_path / "touched").exists()


def test_each_case_of_a_horizon_covers_all_periods_and_follows_the_profile(tmp_path):
    path = write_scenario(tmp_path, '[horizon]\nprofiles = "day.csv"\n')
    for second, resumed in ((0.8, False), (0.8, True), (0.9, False)):
        (tmp_path / "day.csv").write_text(f"time,load_scale\n0,1\n1,{second}\n")
        case = srgopt.whatif(path, LOADS, method="none", jobs=0, resume=tmp_path / "store").cases[1]
        assert case.resumed == resumed
        assert case.plan.cost == pytest.approx(cost_by_hand(1.5) + cost_by_hand(1.5 * second))


def test_the_command_writes_a_summary_a_page_and_each_plan(tmp_path, capsys):
    whatifs = """
        [[whatif]]
        name = "load"
        load_scale = [0.5, 1.5, 9]
        [[whatif]]
        name = "=../<b>$x$"
        branches_out = [2]
    """
    path, out = write_scenario(tmp_path, whatifs), tmp_path / "out"
    assert main(["whatif", str(path), "--out", str(out), "--jobs", "0"]) == 0
    with (out / "summary.csv").open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"] for row in rows] == [
        "base",
        "load-0.5",
        "load-1.5",
        "load-9",
        "'=../<b>$x$",
    ]
    plans = [json.loads((out / row["folder"] / "plan.json").read_text()) for row in rows]
    assert [x["status"] for x in plans] == ["solved"] * 3 + ["infeasible", "failed"]
    for row, plan, scale in zip(rows, plans, (1, 0.5, 1.5), strict=False):
        assert float(row["cost"]) == plan["cost"] == pytest.approx(cost_by_hand(scale))
        assert plan["periods"][0]["certified"]
    assert plans[3]["periods"] == plans[4]["periods"] == []
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page and "<b>" not in page and page.count("<img") == 2
    assert (out / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "2 of 4 certified" in capsys.readouterr().out


def test_saving_a_comparison_writes_each_plan_as_the_command_does(tmp_path):
    found = srgopt.whatif(write_scenario(tmp_path), [{"name": "low", "load_scale": 0.5}], jobs=0)
    paths = srgopt.save(found, tmp_path / "out", html=False)
    costs = {x.parent.name: json.loads(x.read_text())["cost"] for x in paths if x.suffix == ".json"}
    assert costs == pytest.approx({"base": cost_by_hand(1), "low": cost_by_hand(0.5)})


def test_a_misspelt_name_stops_the_command_before_it_writes_anything(tmp_path, capsys):
    path = write_scenario(tmp_path, '[[whatif]]\nname = "w"\nconverter.wnd.rating_mva = 9')
    assert main(["whatif", str(path), "--out", str(tmp_path / "out")]) == 2
    assert 'did you mean "wind"' in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
