"""Results at a prompt and in a notebook, and the lines that operators look for."""

from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.report import describe
from srgopt.report.results.evidence import NO_OUTAGE
from tests.report import samples


def test_a_repr_is_one_short_line_with_the_verdict():
    plan = samples.plan()
    for each in (plan, plan.periods[0], plan.scenario, plan.certificates[0], samples.horizon()):
        assert len(repr(each)) < 300 and repr(each).isprintable()
    assert repr(plan).startswith("<Plan certified=True, stable=True")
    assert f"cost={plan.cost:.7g}" in repr(plan)


def test_a_notebook_gets_the_setpoints_and_no_markup_of_the_user():
    plan = samples.plan()
    html = plan._repr_html_()
    assert f"<td>{plan.converters.p_mw[0]:.2f}</td>" in html
    assert "&lt;b&gt;" in html and "<b>" not in html and "<script" not in html


def test_plot_draws_a_section_or_names_those_that_it_has():
    from matplotlib import pyplot

    pyplot.switch_backend("Agg")
    plan = samples.plan()
    first, regions, modes = (
        plan.plot(name).axes[0].images[0].get_array() for name in (None, "regions", "modes")
    )
    pyplot.close("all")
    assert np.array_equal(first, regions) and not np.array_equal(first, modes)
    with pytest.raises(srgopt.InputError, match="only regions, margin, modes"):
        plan.plot("region")


def test_a_report_says_when_no_outage_was_checked():
    assert describe(samples.plan()).sections["outages"].blocks == [NO_OUTAGE]


@pytest.mark.parametrize(("gap", "tone"), [(1e-5, "plain"), (0.002, "warn")])
def test_only_a_gap_that_shows_is_a_warning(gap, tone):
    status = describe(replace(samples.plan(), gap=gap)).sections["verdict"].blocks[0].items[0]
    assert (status.tone, "gap" in status.detail) == (tone, tone == "warn")


def test_a_day_counts_the_periods_in_which_each_plant_is_on():
    plan = samples.horizon()
    first = plan.periods[0]
    off = replace(first.point.configuration, choices={"wind": "off"})
    periods = replace(first, point=replace(first.point, configuration=off)), *plan.periods[1:]
    table = describe(replace(plan, periods=periods)).sections["setpoints"].blocks[0]
    assert [row["on"] for row in table.rows] == ["2 of 3", "3 of 3"]
