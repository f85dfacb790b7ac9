"""`modes` against the two-area system's reference values, and machines in the other studies."""

import csv
import json
import shutil

import numpy as np
import pytest

import srgopt
from srgopt.cli import main
from tests.records import TWO_AREA, line

RAW, STRESSED = TWO_AREA / "two_area.raw", TWO_AREA / "stressed.toml"
REFERENCE = {
    "manual": [(0.542, 2.86), (1.076, 8.55), (1.112, 8.34)],
    "dc": [(0.524, 0.13), (1.074, 8.39), (1.109, 8.19)],
    "static": [(0.607, -0.82), (1.129, 8.88), (1.164, 8.68)],
    "pss": [(0.610, 17.80), (1.297, 23.90), (1.350, 23.97)],
    "stressed": [(0.630, 0.97), (1.122, 8.16), (1.220, 16.83)],
}
"""Hz and per cent of damping, from the equations of ANDES 2.0.0."""


def swings(result):
    table = result.table.query("swing and hz > 0.4").sort_values("hz")
    return table.hz.to_numpy(), 100 * table.damping_ratio.to_numpy()


@pytest.mark.parametrize("name", REFERENCE)
def test_the_two_area_system_has_its_reference_modes_on_both_networks(name):
    hz, percent = np.array(REFERENCE[name]).T
    phasor = srgopt.modes(RAW, dynamics=TWO_AREA / f"{name}.dyr")
    assert swings(phasor) == (pytest.approx(hz, abs=6e-4), pytest.approx(percent, abs=6e-3))
    assert phasor.exit_code == (4 if name == "static" else 0)
    assert np.sum(phasor.spectrum.values == 0) == (name != "stressed")
    dynamic = srgopt.modes(RAW, dynamics=TWO_AREA / f"{name}.dyr", network_model="dynamic")
    assert swings(dynamic) == (pytest.approx(hz, rel=0.005), pytest.approx(percent, abs=0.5))


def test_a_direct_current_in_lossless_stators_does_not_grow(tmp_path):
    text = RAW.read_text().replace("900.0, 0.0025", "900.0, 0.0")
    first = next(row for row in text.splitlines(keepends=True) if "700.0, 185.0" in row)
    half = first.replace("700.0", "350.0")
    (tmp_path / "a.raw").write_text(text.replace(first, half + half.replace("'1 '", "'2 '")))
    twin = line(1, "GENROU", "2", Xq1=0.8, Tqo2=0.02)
    (tmp_path / "a.dyr").write_text((TWO_AREA / "stressed.dyr").read_text() + twin)
    result = srgopt.modes(tmp_path / "a.raw", dynamics=tmp_path / "a.dyr", network_model="dynamic")
    assert result.table.query("55 < hz < 65").real_per_s.max() < -5


def test_a_system_too_large_for_all_its_eigenvectors_is_refused(monkeypatch):
    monkeypatch.setattr("srgopt.dynamics.modal.spectrum.MOST_STATES", 20)
    with pytest.raises(srgopt.InputError, match="23 states is more than the limit of 20"):
        srgopt.modes(RAW, dynamics=TWO_AREA / "manual.dyr")


def test_the_areas_swing_against_each_other_and_local_modes_stay_local():
    result = srgopt.modes(RAW, dynamics=TWO_AREA / "manual.dyr")
    between, first, second = result.table.query("swing").sort_values("hz").index
    assert np.sign(result.shapes.loc[between].to_numpy().real).tolist() == [-1, -1, 1, 1]
    assert result.participation.loc[first, ["machine 1", "machine 2"]].sum() > 0.95
    assert result.participation.loc[second, ["machine 3", "machine 4"]].sum() > 0.95


def test_classical_machines_have_two_states_each_and_undamped_modes_do_not_grow(tmp_path):
    path = tmp_path / "a.dyr"
    path.write_text("".join(line(bus, "GENCLS", D=0) for bus in (1, 2, 3, 4)))
    result = srgopt.modes(RAW, dynamics=path)
    assert (len(result.table), result.table.swing.sum(), result.grows) == (4, 3, False)
    path.write_text(line(1, "GENCLS") + line(2, "GENCLS", H=0))
    result = srgopt.modes(RAW, dynamics=path)
    assert (result.names, len(result.table)) == (("machine 1",), 1)
    assert any("stay ideal sources, at buses: 3, 4" in note for note in result.notes)


def test_a_control_past_its_limit_is_refused_and_one_on_it_is_noted(tmp_path):
    path = tmp_path / "a.dyr"
    path.write_text(line(1, "GENROU") + line(1, "TGOV1", VMAX=0.7))
    message = r"a.dyr: line 2: TGOV1 at bus 1: .* \(VMIN, VMAX\) is 0.7793, above its limit of 0.7"
    with pytest.raises(srgopt.InputError, match=message):
        srgopt.modes(RAW, dynamics=path)
    assert "above its limit" in " ".join(srgopt.modes(RAW, dynamics=path, ignore_limits=True).notes)
    path.write_text(line(1, "REGCA1") + line(1, "REECB1", PMAX=7 / 9))
    assert "PMAX) is on its limit" in " ".join(srgopt.modes(RAW, dynamics=path).notes)


def test_the_command_writes_its_files_and_repeats_what_was_left_out(tmp_path, capsys):
    path, out = tmp_path / "a.dyr", tmp_path / "out"
    path.write_text((TWO_AREA / "static.dyr").read_text() + "1 'PSS9' 1 0 /\n")
    arguments = ["modes", str(RAW), "--dynamics", str(path), "--out", str(out)]
    assert main(arguments) == 2
    assert "line 9: the model PSS9 is unknown" in capsys.readouterr().err
    assert main([*arguments, "--leave-out", "pss9,7"]) == 4
    assert "left out, as asked: 1 PSS9" in capsys.readouterr().out
    first = next(csv.DictReader((out / "modes.csv").read_text().splitlines()))
    found = [float(first[key]) for key in ("real_per_s", "hz", "damping_ratio")]
    assert found == pytest.approx([0.0312, 0.607, -0.0082], abs=2e-4)
    data = json.loads((out / "modes.json").read_text())
    assert data["grows"] and {"shapes.png", "report.html"} <= set(data["files"])


def test_a_converter_takes_over_the_power_of_the_machine_that_it_replaces(tmp_path):
    shutil.copytree(TWO_AREA, tmp_path, dirs_exist_ok=True)
    plant = '[[converter]]\nname = "pv"\nbus = 2\nmodel = "gfm"\nrating_mva = 900\ncost_per_mwh = 1'
    (tmp_path / "a.toml").write_text(f"{STRESSED.read_text()}\n{plant}")
    result = srgopt.modes(tmp_path / "a.toml", network_model="dynamic")
    assert result.names == ("pv", "machine 1", "machine 3", "machine 4")
    assert result.point.converter_p_mw[0] == pytest.approx(700)
    assert result.point.vm_pu[1] == pytest.approx(1.01, abs=1e-3)


def test_the_cheapest_stressed_dispatch_swings_apart():
    plan = srgopt.plan(STRESSED, "none")
    assert (plan.cost, plan.exit_code) == (pytest.approx(93923, abs=1), 4)
    assert plan.periods[0].modes.least_damped.damping_ratio == pytest.approx(-0.015, abs=1e-3)
    assert srgopt.modes(STRESSED, plan).spectrum.values[0] == pytest.approx(
        plan.periods[0].modes.values[0]
    )


def test_the_other_methods_refuse_machines_and_say_why():
    for result in (srgopt.plan(STRESSED, "uniform"), srgopt.certify(STRESSED, "paper")):
        assert result.exit_code == 3 and "covers neither machines" in result.message
