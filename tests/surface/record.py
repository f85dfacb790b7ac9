"""What a program can see of srgopt. Run on a release, it writes the record that later ones keep to.

    python tests/surface/record.py RELEASE_CHECKOUT > tests/surface/VERSION.json

It uses public names only, so that it runs on every release. The record of a release never changes.
"""

import csv
import inspect
import json
import re
import sys
import tomllib
from collections.abc import Mapping, Sized
from enum import EnumType
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd
import typer.main

import srgopt
import srgopt.cli
import srgopt.srg

TINY = Path(__file__).parents[1] / "fixtures" / "format1" / "tiny.toml"


def resolve(name):
    """The object that "module:name.attribute" stands for."""
    module, _, path = name.partition(":")
    found = import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found


def parameters(function):
    """Each as [name, kind, default]. A default that is no plain value is only said to exist."""

    def default(value):
        plain = value is None or isinstance(value, int | float | str | tuple)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "..."

    if hasattr(function, "model_rebuild"):  # pydantic writes a signature when it builds a model.
        function.model_rebuild()
    try:
        own = inspect.signature(function).parameters.values()
    except ValueError:  # An exception with no constructor of its own.
        return []
    return [[each.name, each.kind.name, default(each.default)] for each in own]


def flags():
    """For each command and flag: its default, how many values it takes, and its choices."""
    top = typer.main.get_command(srgopt.cli.application())
    found = {}
    for name, command in {"": top, **top.commands}.items():
        places = iter(range(len(command.params)))
        for each in command.params:
            argument = each.param_type_name == "argument"
            for flag in [f"#{next(places)}"] if argument else each.opts + each.secondary_opts:
                found[f"{name} {flag}"] = {
                    "default": str(getattr(each.default, "value", each.default)),
                    "required": each.required,
                    "values": 0 if getattr(each, "is_flag", False) else each.nargs,
                    "choices": _choices(get_type_hints(command.callback)[each.name]),
                }
    return found


def _choices(hint):
    if isinstance(hint, EnumType):
        return [each.value for each in hint]
    return (
        [hint] if isinstance(hint, str) else [x for part in get_args(hint) for x in _choices(part)]
    )


def exit_codes(folder):
    """The codes of some command lines, and the files that they leave."""
    heavy = folder / "heavy.toml"
    case = f"case = {json.dumps(str(TINY.with_suffix('.m')))}\nload_scale = 9"
    heavy.write_text(TINY.read_text().replace('case = "tiny.m"', case))
    lines = {
        "certified": ["plan", TINY],
        "unknown scenario": ["plan", "nothing"],
        "unknown flag": ["plan", TINY, "--nothing"],
        "infeasible": ["plan", heavy],
        "unstable": ["plan", TINY, "--method", "none"],
        "out of time": ["plan", TINY, "--time-limit", "1e-6"],
        "starter": ["init", TINY.with_suffix(".m")],
    }
    found = {}
    for name, line in lines.items():
        code = srgopt.cli.main([*map(str, line), "--out", str(folder / name)])
        found[name] = [f"exit code {code}", *sorted(x.name for x in (folder / name).glob("*"))]
    return found


def results(folder):
    """One result of each study, on a system of three buses."""
    data = tomllib.loads(TINY.read_text())
    unstable = pd.DataFrame({"name": ["wind"], "p_mw": [95.0], "q_mvar": [15.0]})
    secured = data | {"contingency": [{"name": "circuit", "branch": 2}]}
    plan = srgopt.plan(srgopt.scenario_from_dict(secured, str(TINY)))
    (folder / "day.csv").write_text("time,load_scale,wind\n00:00,1,20\n01:00,0.9,25\n")
    battery = {"name": "battery", "bus": 20, "model": "gfl", "rating_mva": 10, "p_min_mw": -5}
    battery |= {"cost_per_mwh": 0, "storage": {"energy_mwh": 9, "initial_mwh": 2}}
    day = data | {"horizon": {"profiles": str(folder / "day.csv")}}
    day["converter"] = [*data["converter"], battery]
    hz = np.geomspace(1, 5000, 200)
    for name, (r, x) in {"converter": (2.0, 3.0), "grid": (0.05, 0.2)}.items():
        own = r + 1j * x * hz / 50
        pd.DataFrame({"f": hz, "Zdd": own, "Zdq": -x + 0j, "Zqd": x + 0j, "Zqq": own}).to_csv(
            folder / f"{name}.csv", index=False
        )
    scans = {"quantity": "impedance", "q_axis": "leads", "current": "into", "frequency_hz": 50}
    try:
        srgopt.load_scenario("nothing")
    except srgopt.InputError as error:
        refusal = error
    return {
        "plan": plan,
        "horizon": srgopt.plan(srgopt.scenario_from_dict(day, str(TINY)), "none"),
        "certify": srgopt.certify(TINY),
        "check": srgopt.check(TINY, plan),
        "correct": srgopt.correct(TINY, unstable),
        "whatif": srgopt.whatif(TINY, [{"name": "more", "load_scale": 1.02}], jobs=0),
        "simulate": srgopt.simulate(TINY, plan, duration_s=0.1),
        "scan-check": srgopt.check_scans(folder / "converter.csv", folder / "grid.csv", **scans),
        "error": refusal,
    }


def files(found, folder):
    """The JSON keys and CSV columns of the files of these results, by file."""

    def keys(value, path=""):
        if isinstance(value, list):
            return {key for item in value for key in keys(item, path)}
        items = value.items() if isinstance(value, dict) else ()
        return {path}.union(*(keys(item, f"{path}/{key}") for key, item in items))

    written = {}
    for name, result in found.items():
        for path in [] if name == "error" else srgopt.save(result, folder / name, html=False):
            text = path.read_text(encoding="utf-8-sig")
            own = sorted(keys(json.loads(text))) if path.suffix == ".json" else None
            written[path.relative_to(folder).as_posix()] = own or next(
                csv.reader([text.split("\n")[0]])
            )
    return written


def reach(found, path):
    """What a path of `attributes` leads to. "*" is the first item."""
    for part in path.split("."):
        if part == "*":
            found = next(iter(found.values() if isinstance(found, Mapping) else found))
        else:
            found = found[part] if isinstance(found, dict) else getattr(found, part)
    return found


def attributes(found, documented):
    """By path, the columns of each table and the attributes of each kind of object in the results.

    An object of a class that is not public counts only with the attributes that are `documented`.
    """
    listed, seen, paths = {}, set(), list(found)
    for path in paths:
        value = reach(found, path)
        if isinstance(value, pd.DataFrame):
            listed[path] = [str(column) for column in value.columns]
        elif (kind := type(value)).__module__.startswith("srgopt"):
            names = (name for name in dir(value) if not name.startswith(("_", "model_")))
            names = [x for x in names if kind.__name__ in srgopt.__all__ or x in documented]
            listed[path] = [] if kind in seen else names
            filled = [x for x in names if (kind, x) not in seen and _filled(getattr(value, x))]
            seen |= {kind, *((kind, name) for name in filled)}
            paths += [f"{path}.{name}" for name in filled]
        elif isinstance(value, Mapping | list | tuple) and len(value):
            paths.append(f"{path}.*")
    return {path: names for path, names in listed.items() if names}


def _filled(value):
    return len(value) > 0 if isinstance(value, Sized) else value is not None


def record(checkout, folder):
    examples = "\n".join(path.read_text() for path in (checkout / "examples").rglob("*.py"))
    manual = "\n".join(path.read_text() for path in (checkout / "docs").glob("*.md"))
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    documented = {*re.findall(r"\w+", code), *re.findall(r"\.(\w+)", examples)}
    names = [f"{each.__name__}:{name}" for each in (srgopt, srgopt.srg) for name in each.__all__]
    public = set(names)
    for module, imported in re.findall(r"^from (srgopt\.\S+) import (.+)", examples, re.MULTILINE):
        names += [f"{module}:{name}" for name in imported.split(", ")]
    calls = {}
    for name in sorted(set(names)):
        found = resolve(name)
        own = inspect.isclass(found) and found.__module__.startswith("srgopt")
        calls[name] = parameters(found) if own or inspect.isfunction(found) else []
        for key, member in vars(found).items() if own else ():
            if not key.startswith(("_", "model_")) and (name in public or key in documented):
                member = getattr(found, key)
                calls[f"{name}.{key}"] = parameters(member) if callable(member) else []
    found = results(folder)
    return {
        "calls": calls,
        "flags": flags(),
        "exit_codes": exit_codes(folder),
        "attributes": attributes(found, documented),
        "files": files(found, folder),
    }


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        stdout, sys.stdout = sys.stdout, sys.stderr
        parts = record(Path(sys.argv[1]), Path(scratch))
    blocks = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for name, part in parts.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}", file=stdout)
