"""Results that the tests of reports and commands share, so that each is computed once."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import srgopt
from srgopt.system.scenario import Horizon

STORED = Path(__file__).parents[1] / "fixtures" / "format1"
TINY = STORED / "tiny.toml"
NAME = "=1+1 <b>[red]$x^$ Ørsted 风"
"""A name that is a formula, HTML, rich markup and broken mathtext, and is not in one code page."""
TITLE = "../</title><script>document.title='run'</script>\x1b[2J"


def strict_json(path):
    def refuse(constant):
        raise AssertionError(f"{path} holds {constant}")

    return json.loads(Path(path).read_text(encoding="utf-8"), parse_constant=refuse)


def tiny_with(folder, *changes, case=()):
    """A copy of the tiny scenario, with (old, new) replacements in it and in its case."""
    for name, pairs in (("tiny.toml", changes), ("tiny.m", case)):
        text = Path(shutil.copy(STORED / name, folder)).read_text()
        for old, new in pairs:
            assert old in text
            text = text.replace(old, new)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "tiny.toml"


@cache
def plan():
    """A certified plan with awkward names, whose plain OPF is unstable."""
    scenario = srgopt.load_scenario(TINY)
    plant = scenario.converters[0].model_copy(update={"name": NAME})
    return srgopt.plan(replace(scenario, name=TITLE, converters=(plant,)))


@cache
def horizon():
    """The plain OPF of three half hours, with a battery. The first two are unstable."""
    scenario = srgopt.load_scenario(TINY)
    battery = {"name": "_battery", "bus": 20, "model": "gfm", "rating_mva": 30, "p_min_mw": -30}
    battery |= {"p_max_mw": 30, "cost_per_mwh": 0, "storage": {"energy_mwh": 9, "initial_mwh": 2}}
    wind = scenario.converters[0]
    times = tuple(f"2026-06-01T{time}" for time in ("00:00", "00:30", "01:00"))
    profiles = Horizon(times, 0.5, np.array([0.7, 1, 1.2]), {"wind": np.array([99, 90, 5.0])})
    plants = wind, type(wind).model_validate(battery)
    return srgopt.plan(replace(scenario, converters=plants, horizon=profiles), "none")
