"""`srgopt check` and `srgopt correct`, as a user runs them."""

import json

from srgopt.cli import main

HEADER = "name,p_mw,q_mvar\ngfl2,0,0\ngfl3,110,10\ngfm6,0,0\n"


def run(capsys, command, setpoints, out, *more):
    code = main([command, "ieee14-mixed", "--setpoints", str(setpoints), "--out", str(out), *more])
    printed = capsys.readouterr()
    path = out / "plan.json"
    return code, json.loads(path.read_text()) if path.exists() else None, printed.out + printed.err


def test_an_unstable_point_is_corrected_and_then_checks_as_certified(tmp_path, capsys):
    setpoints = tmp_path / "now.csv"
    setpoints.write_text(HEADER + "gfl8,110,10\n")
    code, data, text = run(capsys, "check", setpoints, tmp_path / "a")
    assert (code, data["status"], data["certified"], data["stable"]) == (4, "solved", False, False)
    assert data["periods"][0]["critical_mode"]["participation"]["gfl8"] > 0.5
    assert "grows" in text

    rules = "--lock", "gfl2", "--max-move-mvar", "5", "--max-move-mvar", "gfl8=0"
    code, data, text = run(capsys, "correct", setpoints, tmp_path / "b", *rules)
    assert (code, data["certified"]) == (0, True)
    moves = {(move["name"], move["action"]): move for move in data["moves"]}
    assert moves["gfl8", "redispatch"]["after"] < 100
    assert not {("gfl8", "reactive"), ("gfl2", "reactive"), ("gfl2", "redispatch")} & set(moves)
    assert "gfl8: P from 110.00 to" in (tmp_path / "b" / "report.html").read_text()

    code, data, text = run(capsys, "check", tmp_path / "b" / "plan.json", tmp_path / "c")
    assert (code, data["within_limits"]) == (0, True)
    assert data["periods"][0]["certificate_from"] == "stored"
    assert (tmp_path / "c" / "room.csv").exists()


def test_no_power_flow_and_bad_rules_write_no_setpoints(tmp_path, capsys):
    setpoints = tmp_path / "now.csv"
    setpoints.write_text(HEADER + "gfl8,900,0\n")
    code, data, text = run(capsys, "check", setpoints, tmp_path / "a", "--quiet")
    assert (code, data["periods"]) == (3, [])
    assert "power flow" in text
    rules = "--weight", "2", "--max-move-mw", "gfl8=far"
    code, data, text = run(capsys, "correct", setpoints, tmp_path / "b", *rules)
    assert (code, data) == (2, None)
    assert "2 faults" in text
