"""How the time to read a network grows with its size.

Each format gets a chain of buses with a load, a generator and a line at each, and then one ten
times as long. The figure is the ratio of their CPU times, so 10 is linear.

    python -m benchmarks.reading [BUSES]
"""

import sys
import tempfile
import time
from pathlib import Path

from srgopt.formats.case import read_case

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


def cpu_seconds(path: Path) -> float:
    start = time.process_time()
    read_case(path)
    return time.process_time() - start


def main(size: int = 2000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for suffix, write in ((".m", matpower), (".raw", raw), (".json", pandapower)):
            path, times = Path(folder) / f"chain{suffix}", []
            for buses in (size, 10 * size):
                path.write_text(write(buses))
                times.append(min(cpu_seconds(path) for _ in range(REPEATS)))
            print(f"{suffix}: {times[0]:.2f} s, {times[1]:.2f} s, ratio {times[1] / times[0]:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
