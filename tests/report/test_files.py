"""What `save` writes."""

import csv
import math
import re
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import srgopt
from srgopt.formats.case import read_case
from srgopt.formats.tables.setpoints import read_setpoints
from srgopt.report.folder import _pieces, csv_text
from tests.report import samples
from tests.report.samples import NAME, strict_json


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def without_result(plan):
    return srgopt.Plan(plan.scenario, "sited", "infeasible", cause="demand", message="Too much.")


@pytest.fixture
def folder(tmp_path):
    srgopt.save(samples.plan(), tmp_path, html=False)
    return tmp_path


def test_plan_json_holds_a_dispatch_that_adds_up_and_lies_in_its_region(folder):
    data = strict_json(folder / "plan.json")
    assert (data["format"], data["status"], data["method"]) == (1, "solved", "sited")
    (period,) = data["periods"]
    (plant,), (unit,), bus = period["converters"], period["generators"], period["buses"][2]
    assert (plant["name"], unit["index"], unit["bus"], bus["bus"]) == (NAME, 1, 10, 30)
    assert data["cost"] == pytest.approx(5 * plant["p_mw"] + 60 * unit["p_mw"])
    assert data["unconstrained_cost"] == pytest.approx(period["before"]["cost"])
    assert period["certified"] is period["stable"] is True
    assert period["rightmost_mode"]["real_per_s"] < -0.5
    assert period["before"]["rightmost_mode"]["real_per_s"] > 0
    assert period["before"]["rightmost_mode"]["participation"][NAME] > 0.5

    region = data["certificates"][period["certificate"]]["regions"][NAME]
    assert region["vm_pu"][0] <= bus["vm_pu"] <= region["vm_pu"][1]
    current = complex(plant["p_mw"], -plant["q_mvar"]) / (100 * bus["vm_pu"])
    corners = [np.array(polygon) @ [1, 1j] - current for polygon in region["polygons"]]
    assert any(np.all((z.conj() * np.roll(z, -1)).imag > 0) for z in corners)


@pytest.mark.parametrize("name", ["plan.json", "converters.csv"])
def test_setpoints_are_read_back_exactly(folder, name):
    plan = samples.plan()
    found, point = read_setpoints(folder / name, plan.scenario), plan.periods[0].point
    assert found.converter_p_mw.tolist() == point.converter_p_mw.tolist()
    assert found.converter_q_mvar.tolist() == point.converter_q_mvar.tolist()


def test_regions_are_in_mw_and_mvar_with_the_angles_that_they_hold_for(folder):
    region = strict_json(folder / "plan.json")["certificates"][0]["regions"][NAME]
    rows = rows_of(folder / "regions.csv")
    expected = [
        (100 * vm * i_d, -100 * vm * i_q)
        for polygon in region["polygons"]
        for vm in region["vm_pu"]
        for i_d, i_q in polygon
    ]
    found = [(float(row["p_mw"]), float(row["q_mvar"])) for row in rows]
    np.testing.assert_allclose(found, expected)
    window = [str(x) for x in region["va_degree"] or ("", "")]
    assert all([row["va_min_degree"], row["va_max_degree"]] == window for row in rows)
    assert {row["name"] for row in rows} == {"'" + NAME}


def test_no_result_removes_the_earlier_files_and_no_others(folder):
    (folder / "mine.csv").write_text("kept")
    (folder / "outages.csv").write_text("not written by srgopt")
    srgopt.save(without_result(samples.plan()), folder)
    names = {path.name for path in folder.iterdir()}
    assert names == {"plan.json", "report.html", "mine.csv", "outages.csv"}
    data = strict_json(folder / "plan.json")
    assert (data["status"], data["cause"], data["message"]) == ("infeasible", "demand", "Too much.")
    assert data["periods"] == data["certificates"] == []


@pytest.mark.parametrize("earlier", ['{"files": ["../mine.csv", "mine.toml", 3]}', "[1]", "{", ""])
def test_a_damaged_earlier_plan_removes_nothing(tmp_path, earlier):
    out = tmp_path / "out"
    out.mkdir()
    kept = tmp_path / "mine.csv", out / "mine.toml"
    for path in (*kept, out / "plan.json"):
        path.write_text(earlier)
    srgopt.save(without_result(samples.plan()), out, html=False)
    assert all(path.exists() for path in kept)


def test_a_horizon_has_rows_for_each_period_and_a_picture(tmp_path):
    plan = samples.horizon()
    files = srgopt.save(plan, tmp_path)
    assert set(files) == set(tmp_path.iterdir())
    periods = rows_of(tmp_path / "periods.csv")
    assert [float(row["load_mw"]) for row in periods] == pytest.approx([84, 120, 144])
    assert sum(float(row["cost"]) for row in periods) == pytest.approx(plan.cost)
    battery = [row for row in rows_of(tmp_path / "converters.csv") if row["name"] == "_battery"]
    stored = 2 - 0.5 * np.cumsum([float(row["p_mw"]) for row in battery])
    assert [float(row["stored_mwh"]) for row in battery] == pytest.approx(stored, abs=1e-5)
    with Image.open(tmp_path / "horizon.png") as image:
        assert len(image.getcolors(1 << 24)) > 50


@pytest.mark.parametrize(("result", "suffix"), [(samples.plan, "lp"), (samples.horizon, "mps")])
def test_the_exported_model_costs_what_the_plan_does(tmp_path, result, suffix):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(srgopt.write_model(result(), tmp_path / f"model.{suffix}")))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result().cost, rel=0.02)


def test_each_period_gets_its_own_case(tmp_path):
    paths = srgopt.write_cases(samples.horizon(), tmp_path / "day.m")
    assert [path.name for path in paths] == ["day_01.m", "day_02.m", "day_03.m"]
    assert [read_case(x).buses.load_mw.sum() for x in paths] == pytest.approx([84, 120, 144])
    with pytest.raises(srgopt.InputError, match="nothing to write"):
        srgopt.write_cases(without_result(samples.plan()), tmp_path / "none.m")


def test_an_envelope_with_no_regions_replaces_a_stale_one(tmp_path):
    plan = samples.plan()
    envelope = srgopt.Envelope(plan.scenario, "sited", plan.certificates[0], 0.5)
    srgopt.save(envelope, tmp_path, html=False)
    assert list(srgopt.read_certificates(tmp_path / "certificate.json")[0].regions) == [NAME]
    srgopt.save(replace(envelope, certificate=None, message="None."), tmp_path, html=False)
    assert [path.name for path in tmp_path.iterdir()] == ["certificate.json"]
    assert "regions" not in strict_json(tmp_path / "certificate.json")


def test_json_is_strict(tmp_path):
    data = {"a": [math.nan, {"b": np.array([math.inf, 1.0])}], "c": (np.True_, np.int64(3))}
    (tmp_path / "x.json").write_text("".join(_pieces(data, "")))
    assert strict_json(tmp_path / "x.json") == {"a": [None, {"b": [None, 1.0]}], "c": [True, 3]}


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text("=+-@ \t\r\n\",;'a1é", min_size=1), st.floats(allow_nan=False, allow_infinity=False))
def test_csv_keeps_text_as_text_and_numbers_as_numbers(name, number):
    lines = csv_text([{name: name, "number": number}]).lstrip("\ufeff").splitlines(keepends=True)
    (title, _), (cell, value) = csv.reader(lines)
    assert title == cell and cell in (name, "'" + name)
    assert not re.match(r"\s*[=+\-@]", cell)
    assert float(value) == number


def test_only_results_can_be_saved(tmp_path):
    with pytest.raises(TypeError, match="not a result"):
        srgopt.save("plan", tmp_path)
