"""What-if tables give the scenarios that a user would write by hand, or else clear faults."""

import random
import tomllib

import numpy as np
import pytest

from srgopt import InputError, load_scenario
from srgopt.powerflow.units import commitments
from srgopt.studies.whatif.run import folders_for
from srgopt.studies.whatif.sweeps import variants_of
from srgopt.studies.whatif.variant import apply
from srgopt.system.whatif import Range
from tests.builders import make_scenario

BASE = load_scenario("ieee14-mixed").with_settings(load_scale=0.8, branches_out=(20,))
NEW = 'name = "n", bus = 9, model = "gfm", rating_mva = 60, cost_per_mwh = 3'
UNIT = "cost_per_mwh = 7, p_max_mw = 30, q_min_mvar = -5, q_max_mvar = 6"


def variants(text, scenario=BASE):
    return variants_of(scenario, tomllib.loads(f'[[whatif]]\nname = "w"\n{text}')["whatif"])


def changed(text, scenario=BASE):
    (variant,) = variants(text, scenario)
    return apply(scenario, variant)


def test_scales_replace_and_outages_add():
    got = changed("load_scale = 1.5\nimpedance_scale = 2\nbranches_out = 3\nmin_decay_per_s = 0")
    assert got.network.buses.load_mw.sum() == pytest.approx(1.5 * 259)
    assert got.network.branches.x_pu[0] == pytest.approx(2 * 0.05917)
    assert np.flatnonzero(~got.network.branches.in_service).tolist() == [2, 19]
    assert got.stability.min_decay_per_s == 0


@pytest.mark.parametrize(
    "text",
    [
        '[[whatif.converter]]\nname = "gfl8"\nrating_mva = 90\ncontrol = { current_kp = 0.4 }',
        'converter = { Name = "gfl8", RATING_MVA = 90, control.Current_Kp = 0.4 }',
        "converter.gfl8.rating_mva = 90\nconverter.gfl8.control.current_kp = 0.4",
    ],
)
def test_each_spelling_changes_the_named_converter_alone(text):
    *others, plant = changed(text).converters
    assert tuple(others) == BASE.converters[:3]
    assert (plant.rating_mva, plant.p_max_mw, plant.cost_per_mwh) == (90, 90, 5)
    assert plant.control == {"pll_hz": 60, "current_kp": 0.4}


def test_gains_that_exclude_each_other_are_replaced_and_a_limit_that_is_given_stays():
    gains = "converter.gfl8.control = { pll_kp = 50, pll_ki = 900 }"
    assert changed(gains).converters[3].control == {"pll_kp": 50, "pll_ki": 900}
    assert changed('converter.gfl8.model = "GFM"').converters[3].tuning() == ("gfm", {})
    assert (
        changed("converter.gfl8 = {rating_mva = 200, p_max_mw = 130}").converters[3].p_max_mw == 130
    )


def test_an_outage_of_a_converter_does_not_bring_back_the_generator_but_its_removal_does():
    for key, returns in (("converters_out", False), ("remove_converters", True)):
        got = changed(f'{key} = ["gfl2"]')
        assert [plant.name for plant in got.converters] == ["gfl3", "gfm6", "gfl8"]
        assert got.network.generators.in_service.tolist() == [True, returns, False, False, False]
    assert not changed("generators_out = [1]").network.generators.in_service.any()


def test_plants_are_added_and_the_scenarios_changes_stay_with_their_own_generators():
    got = changed(
        f"add_converter = [{{ {NEW} }}]\nadd_generator = [{{ bus = 1, {UNIT} }}]\n"
        "generator = [{ bus = 1, p_max_mw = 99 }]"
    )
    units = got.network.generators
    assert (got.converters[-1].name, got.converters[-1].p_max_mw) == ("n", 60)
    assert [(units.cost[k](1), units.p_max_mw[k], units.q_max_mvar[k]) for k in (0, 5)] == [
        (80, 99, 150),
        (7, 30, 6),
    ]
    with pytest.raises(InputError, match="replaces every generator at bus 2"):
        changed(f"add_generator = [{{ bus = 2, {UNIT} }}]")


def test_a_generators_rule_can_be_put_back_to_its_default():
    scenario = make_scenario(generator=[{"bus": 1, "can_disconnect": True, "start_cost": 4}])
    rules = commitments(changed("generator = { bus = 1, can_disconnect = false }", scenario))[0]
    assert (rules.can_disconnect, rules.start_cost) == (False, 4)


def test_a_converter_leaves_the_profiles_with_it():
    day = load_scenario("ieee14-day")
    name = next(iter(day.horizon.available_mw))
    assert name not in changed(f'converters_out = "{name}"', day).horizon.available_mw


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("load_scale = { from = 0.1, to = 0.3, step = 0.1 }", "0.1 0.2 0.3"),
        ("load_scale = { from = 1, to = 0.5, count = 3 }", "1 0.75 0.5"),
        ("load_scale = { from = 1, to = 0.7, step = 0.2 }", "1 0.8"),
        ("branches_out = [[], [1], [2, 3]]", "none 1 2+3"),
        ("branches_out = { from = 4, to = 6 }", "4 5 6"),
        ('converter.gfl8.model = ["gfl", "gfm"]', "gfl gfm"),
        ("load_scale = [1, 2]\nconverter.gfl8.control.pll_hz = [5, 7]", "1-5 1-7 2-5 2-7"),
        (f"add_generator = {{ bus = [4, 5], {UNIT} }}", "4 5"),
    ],
)
def test_sweeps_give_one_named_case_for_each_combination(text, ends):
    found = variants(text)
    assert [variant.name for variant in found] == [f"w-{end}" for end in ends.split()]
    assert len({variant.description for variant in found}) == len(found)


def test_each_case_of_a_sweep_has_its_own_values():
    table = {"name": "w", "load_scale": np.array([1, 1.5])}
    table["converter"] = {"gfl2": {"cost_per_mwh": range(3, 5)}}
    got = [apply(BASE, variant) for variant in variants_of(BASE, [table])]
    pairs = [(each.settings.load_scale, each.converters[0].cost_per_mwh) for each in got]
    assert pairs == [(1, 3), (1, 4), (1.5, 3), (1.5, 4)]


def test_ranges_reach_their_end_whatever_the_rounding():
    rng = random.Random(0)
    for _ in range(200):
        first, step, count = rng.randrange(-300, 300), rng.randrange(1, 50), rng.randrange(1, 30)
        wanted = [(first + k * step) / 100 for k in range(count)]
        assert Range(**{"from": wanted[0], "to": wanted[-1], "step": step / 100}).values == wanted


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("load_scal = 1", 'did you mean "load_scale"'),
        ("load_scale = -1", 'whatif "w": load_scale: must be 0 or more'),
        ("load_scale = [1, nan]", "a finite number"),
        ("load_scale = true", "must be a number"),
        ("load_scale = []", "at least one value"),
        ("load_scale = [1, 1.0]", "more than once"),
        ("load_scale = { from = 1, to = 2 }", "either step or count"),
        ("load_scale = { from = 1, to = 2, stepp = 1 }", 'did you mean "step"'),
        ("load_scale = { from = 1, to = 2, step = 0 }", "cannot be 0"),
        ("load_scale = { from = 0, to = 1e300, step = 1e-300 }", "limit of 10,000"),
        (
            "load_scale = {from=1, to=2, count=9999}\nimpedance_scale = {from=1, to=2, count=9999}",
            "99,980,001 what-if cases is more than the limit of 10,000",
        ),
        ("branches_out = [21]", "no branch 21"),
        ("generators_out = [[1], [6]]", "no generator 6"),
        ('converters_out = ["gfl88"]', 'did you mean "gfl8"'),
        ("converter.gfl88.rating_mva = 1", 'did you mean "gfl8"'),
        (f"converter = {{ {NEW} }}", "[[whatif.add_converter]]"),
        ("converter.gfl8.rating = 1", 'did you mean "rating_mva"'),
        ("converter.gfl8.rating_mva = [5, -5]", 'converter "gfl8": rating_mva: must be above 0'),
        ("converter.gfl8.control.pll_hzz = 1", 'did you mean "pll_hz"'),
        ("converter.gfl8.pll_hz = 1", "control = { pll_hz"),
        ("converter.gfl8.bus = 99", "no bus 99"),
        ("converter = { rating_mva = 1 }", "name: is required"),
        ("converter = 3", "must be tables"),
        ("generator = { bus = 4, p_max_mw = 1 }", "no generator there"),
        ("generator = { bus = 1, index = 2 }", "rows at this bus are [1]"),
        ("add_generator = { bus = 4, p_max_mw = 1 }", "cost_per_mwh: is required"),
        ('add_converter = { name = "n", bus = 9, model = "gfm" }', "rating_mva: is required"),
        ('load_scale = [1]\n[[whatif]]\nname = "w-1"', "used 2 times"),
    ],
)
def test_faults_name_their_cause(text, words):
    with pytest.raises(InputError) as caught:
        variants(text)
    assert words in str(caught.value)


def test_faults_come_together():
    with pytest.raises(InputError) as caught:
        variants(
            'load_scale = -1\nbranches_out = [99]\n[[whatif]]\nname = "v"\nconverter.x.bus = 1'
        )
    assert len(caught.value.faults) == 3


def test_any_table_gives_scenarios_or_faults():
    rng = random.Random(1)
    words = ["name", "gfl8", "bus", "control", "pll_hz", "from", "to", "count", "model", "index"]
    words += ["rating_mva", "storage", "option", "gfm"]
    keys = ["load_scale", "branches_out", "converters_out", "converter", "generator"]
    keys += ["add_converter", "add_generator"]

    def junk(depth):
        kind = rng.randrange(4) if depth else 0
        if kind == 0:
            return rng.choice([0, 1, 2, -1.5, 10**40, float("inf"), True, "", *words])
        if kind == 1:
            return [junk(depth - 1) for _ in range(rng.randrange(3))]
        start = rng.choice([{}, {"name": "gfl8"}, {"bus": 1}])
        return start | {rng.choice(words): junk(depth - 1) for _ in range(rng.randrange(3))}

    refused = 0
    for _ in range(1500):
        try:
            for variant in variants_of(BASE, [{"name": "w", rng.choice(keys): junk(3)}]):
                apply(BASE, variant)
        except InputError:
            refused += 1
    assert 500 < refused < 1500


def test_folders_are_the_names_where_that_is_safe_and_always_distinct():
    plain = ["peak", "Winter peak", "load-1.05", "out-2+3"]
    odd = ["a", "A", "../up", "a/b", "a\\b", "CON", "summary.csv", ".resume", "x.", "é", "y" * 200]
    folders = folders_for(plain + odd)
    assert [folders[name] for name in plain] == plain
    assert len({folder.casefold() for folder in folders.values()}) == len(folders)
    for name in odd:
        assert folders[name].replace("~", "").replace("_", "").isalnum()
        assert "~" in folders[name] and len(folders[name]) < 80
