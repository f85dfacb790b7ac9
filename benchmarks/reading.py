"""How the time to read a file grows with its size.

Each format of networks gets a chain of buses with a load, a generator and a line at each. Dynamic
data get a machine for each bus, and profiles and scans a row. Then comes a file ten times as long.
The figure is the ratio of their CPU times, so 10 is linear.

    python -m benchmarks.reading [BUSES]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from srgopt.formats.case import read_case
from srgopt.formats.psse.dyr import read_dyr
from srgopt.formats.tables.profiles import read_profiles
from srgopt.formats.tables.scans import read_scan
from srgopt.formats.tables.sheets import read_table
from srgopt.system.scans import ScanFormat

REPEATS = 2
"""The least time of these counts, which leaves out the imports."""


def matpower(size: int) -> str:
    buses = range(1, size + 1)
    tables = {
        "bus": (f"{k} 2 5 1 0 0 1 1 0 110 1 1.1 0.9" for k in buses),
        "gen": (f"{k} 5 0 9 -9 1 100 1 20 0 0 20 -9 9 -5 5" for k in buses),
        "branch": (f"{k} {k + 1} 0.01 0.1 0 0 0 0 0 0 1" for k in buses[:-1]),
    }
    body = (f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n" for name, rows in tables.items())
    return "mpc.baseMVA = 100;\n" + "".join(body)


def raw(size: int) -> str:
    buses = range(1, size + 1)
    sections = (
        (f"{k},'BUS {k}',110,2,1,1,1,1.0,0.0,1.1,0.9" for k in buses),
        (f"{k},'1',1,1,1,5,1,0,0,0,0" for k in buses),
        (),
        (f"{k},'1',5,0,9,-9,1,0,30,0,0.2,0,0,1,1,100,20,0" for k in buses),
        (f"{k},{k + 1},'1',0.01,0.1,0,50,60,70,0,0,0,0,1" for k in buses[:-1]),
        (f"{k},{k + 1},{k + 2}\n0,0.1,,0,0.15,,0,0.2\n1\n1\n1" for k in buses[:-2:10]),
    )
    return "0,100,33,0,0,50\n\n\n" + "".join("\n".join([*x, "0\n"]) for x in sections) + "Q\n"


def pandapower(size: int) -> str:
    import pandapower as pp

    net = pp.create_empty_network(add_stdtypes=False)
    buses = pp.create_buses(net, size, 110)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, buses, 5, 1)
    pp.create_gens(net, buses[1:], 5)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 1, 1, 10, 0, 1, parallel=2)
    return str(pp.to_json(net))


def dynamics(size: int) -> str:
    records = "{0} 'GENCLS' 1 6.5 0.02 /\n{0} 'TGOV1' 1 0.05 0.5 1.05 -0.1 2.1 7 0 /\n"
    return "".join(map(records.format, range(1, size + 1)))


def profiles(size: int, intervals: bool = False) -> str:
    """With `intervals`, in the form of ENTSO-E's exports."""
    times = [datetime(2025, 1, 1) + timedelta(minutes=15 * k) for k in range(size + 1)]
    form = "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}" if intervals else "{0:%Y-%m-%d %H:%M}"
    rows = (f"{form.format(*times[k : k + 2])},{80 + k % 40},{k % 53}.5\n" for k in range(size))
    return "time,load_scale (%),wind (MW)\n" + "".join(rows)


def scan(size: int) -> str:
    rows = (f"{k},0.8-{k}e-4j,0.01,-0.2+0.1j,0.7-{k}e-4j\n" for k in range(1, size + 1))
    return "f (Hz),Ydd (S),Ydq (S),Yqd (S),Yqq (S)\n" + "".join(rows)


def reading(path: Path) -> Callable[[], object]:
    """The call that reads this file. Dynamic data are for the `.raw` beside them."""
    if path.suffix == ".dyr":
        return partial(read_dyr, path, read_case(path.with_suffix(".raw")).generators)
    if path.stem == "scan":
        meaning = ScanFormat(quantity="admittance", unit="si", q_axis="leads", current="into")
        return lambda: read_scan(read_table(path), None, meaning)
    return (
        partial(read_profiles, path, ["wind"])
        if path.suffix == ".csv"
        else partial(read_case, path)
    )


def cpu_seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


FILES: dict[str, Callable[[int], str]] = {
    "chain.m": matpower,
    "chain.raw": raw,
    "chain.dyr": dynamics,
    "chain.json": pandapower,
    "profiles.csv": profiles,
    "intervals.csv": partial(profiles, intervals=True),
    "scan.csv": scan,
}


def main(size: int = 2000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, write in FILES.items():
            times = []
            for count in (size, 10 * size):
                path = Path(folder) / str(count) / name
                path.parent.mkdir(exist_ok=True)
                path.write_text(write(count))
                read = reading(path)
                times.append(min(cpu_seconds(read) for _ in range(REPEATS)))
            print(f"{name}: {times[0]:.2f} s, {times[1]:.2f} s, ratio {times[1] / times[0]:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
