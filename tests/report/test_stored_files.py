"""Files of the first release must open in every later one. Never write these fixtures again."""

import pytest

import srgopt
from srgopt.formats.tables.setpoints import read_setpoints
from tests.report import samples
from tests.report.samples import STORED, TINY, strict_json


@pytest.mark.parametrize("name", ["plan.json", "certificate.json"])
def test_a_stored_certificate_still_gives_a_certified_plan(name):
    plan = srgopt.plan(TINY, certificate=STORED / name)
    assert plan.certified
    if name == "plan.json":
        assert plan.cost == pytest.approx(strict_json(STORED / name)["cost"], rel=1e-4)


def test_a_stored_plan_still_gives_its_setpoints():
    found = read_setpoints(STORED / "plan.json", srgopt.load_scenario(TINY))
    (plant,) = strict_json(STORED / "plan.json")["periods"][0]["converters"]
    assert (*found.converter_p_mw, *found.converter_q_mvar) == (plant["p_mw"], plant["q_mvar"])


def test_a_new_plan_has_every_key_of_the_stored_one(tmp_path):
    def keys(value, path=""):
        if isinstance(value, list):
            return {key for item in value for key in keys(item, path)}
        items = value.items() if isinstance(value, dict) else ()
        return {path}.union(
            *(keys(x, f"{path}/{k.replace(samples.NAME, 'wind')}") for k, x in items)
        )

    srgopt.save(samples.plan(), tmp_path, html=False)
    assert keys(strict_json(STORED / "plan.json")) <= keys(strict_json(tmp_path / "plan.json"))


def test_an_envelope_grown_to_the_edge_of_the_first_releases_guards_still_holds(tmp_path):
    plan = srgopt.plan("ieee14-mixed", certificate=STORED / "ieee14-mixed-certificate.json")
    assert plan.certified
    srgopt.save(plan, tmp_path, html=False)
    assert srgopt.plan("ieee14-mixed", certificate=tmp_path / "plan.json").certified
