"""The summary in the terminal."""

from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.certification.region import Region, RegionSet
from srgopt.report.bands import bands
from srgopt.studies.common.period import OutageResult
from srgopt.system.settings import Contingency
from tests.builders import make_network, make_scenario
from tests.report import samples


@pytest.fixture
def summary(capsys, monkeypatch):
    """What `show` prints at 80 columns, with single spaces between the words."""
    monkeypatch.setenv("COLUMNS", "80")

    def shown(result):
        srgopt.show(result)
        text = capsys.readouterr().out
        assert max(map(len, text.splitlines())) <= 80
        assert "\x1b" not in text and "…" not in text
        return " ".join(text.split())

    return shown


def with_mode(modes, real_per_s):
    mode = replace(modes.rightmost, real_per_s=real_per_s, hz=14.0)
    return replace(modes, rightmost=mode, values=np.array([real_per_s + 88j]), stable=False)


def changed(**changes):
    plan = samples.plan()
    return replace(plan, periods=(replace(plan.periods[0], **changes),))


def test_it_gives_the_verdict_the_cost_the_setpoint_and_its_limit(summary):
    plan = samples.plan()
    text, row = summary(plan), plan.converters.iloc[0]
    assert "Certified yes" in text and "Stable yes" in text
    assert f"Cost {plan.cost:,.2f}" in text and f"Premium {plan.premium:,.2f}" in text
    assert f"{row.p_mw:.2f} {row.q_mvar:.2f} {row.vm_pu:.3f} {row.reference_p_pu:.4f}" in text
    assert f"{row.limited_by} {row.limit_hz:.1f}" in text
    mode = plan.periods[0].before.modes.rightmost
    assert f"Plain OPF {mode.real_per_s:+.2f} {mode.hz:.2f} grows {samples.NAME}" in text


@pytest.mark.parametrize(
    ("real_per_s", "words"), [(2.0, "grows, at 2 1/s"), (-0.2, "decays too slowly, at 0.2 1/s")]
)
def test_growing_is_told_from_decaying_too_slowly(summary, real_per_s, words):
    modes = with_mode(samples.plan().periods[0].modes, real_per_s)
    text = summary(changed(modes=modes, stable=False, certified=False))
    assert f"Stable no (an oscillation of 14 Hz {words}" in text


def test_an_outage_that_is_unstable_or_splits_the_network_is_named(summary):
    period = samples.plan().periods[0]
    outages = (
        OutageResult(
            Contingency(name="a", branch=1), "solved", period.point, with_mode(period.modes, 3)
        ),
        OutageResult(Contingency(name="spur", branch=3), "splits the network"),
    )
    text = summary(changed(outages=outages, stable=False, certified=False))
    assert "Stable no (an oscillation of 14 Hz grows after a, at 3 1/s)" in text
    assert "spur splits the network" in text


def test_the_papers_regions_are_never_called_certified(summary, tmp_path):
    plan = changed(certified=False)
    regions = RegionSet(plan.certificates[0].regions, plan.certificates[0].configuration)
    plan = replace(plan, method="paper", certificates=(regions,))
    assert "Not certified does not mean unstable" in summary(plan)
    for result in (plan, srgopt.Envelope(plan.scenario, "paper", regions)):
        text = summary(result)
        assert "Certified no (the paper's rule is no proof)" in text
        assert "is certified" not in text
    assert "Certified no" in summary(replace(result, method="uniform"))
    srgopt.save(result, tmp_path)
    assert "They guarantee nothing" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "True" not in (tmp_path / "envelope.csv").read_text(encoding="utf-8")
    assert samples.strict_json(tmp_path / "certificate.json")["certified"] is False


def test_a_horizon_has_one_line_for_each_period(summary):
    text = summary(samples.horizon())
    assert "over 1.5 hours" in text
    assert all(line in text for line in ("1 00:00 84.0", "2 00:30 120.0", "3 01:00 144.0"))


def test_fifty_plants_with_long_names_are_all_listed(summary):
    plants = [
        {"bus": 2, "name": f"Offshore wind farm, string {k}", "rating_mva": 0.5} for k in range(50)
    ]
    text = summary(srgopt.plan(make_scenario(make_network(), plants, infinite_bus=1), "none"))
    assert all(f"string {k} GFL 0." in text for k in range(50))


def test_a_range_is_rounded_so_that_it_claims_no_more_than_holds():
    assert bands(Region((), (0.9404, 1.06), (1.001, 1.009))) == {
        "band": "0.941 to 1.060",
        "window": "1.001 to 1.009",
    }
