"""A small scenario on disk, with a converter whose model misbehaves on demand."""

import time

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
2 1 {load} 10 0 0 1 1 0 110 1 1.1 0.9;
3 1 10 2 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [1 0 0 200 -200 1 100 1 200 0];
mpc.branch = [
1 2 0 0.1 0 0 0 0 0 0 1 -360 360;
2 3 0 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 2 50 0];
"""
MODEL = '''
import os
import time
from pathlib import Path

from srgopt.dynamics.devices.converters import Gfl
from srgopt.system.controls import GflControl


class Plant(Gfl):
    """Given `folder`, it says there which process has it, and waits for a file called "go"."""

    def __init__(self, control, frequency_hz):
        print("noise on standard output")
        if control.get("fate") == "die":
            os.kill(os.getpid(), 9)
        if "folder" in control:
            Path(control["folder"], f"{os.getpid()}.pid").touch()
            deadline = time.monotonic() + 240
            while not Path(control["folder"], "go").exists() and time.monotonic() < deadline:
                time.sleep(0.02)
        super().__init__(GflControl(pll_hz=10), frequency_hz)
'''
SCENARIO = """
[network]
case = "three.m"
frequency_hz = 50
infinite_bus = 1

[[converter]]
name = "wind"
bus = 2
model = "model.py:Plant"
rating_mva = 50
p_max_mw = 20
cost_per_mwh = 10
"""


def write_scenario(folder, whatifs=""):
    (folder / "three.m").write_text(CASE.format(load=60))
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(SCENARIO + whatifs, encoding="utf-8")
    return folder / "study.toml"


def cost_by_hand(load_scale, load=60):
    """The lines have no losses, so wind gives its 20 MW and the generator the rest."""
    return 20 * 10 + ((load + 10) * load_scale - 20) * 50


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def waiting_processes(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]
