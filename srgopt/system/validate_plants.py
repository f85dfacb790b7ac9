"""What a plant's table must satisfy, whatever network it is on."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from srgopt.system.controls import CONTROLS
from srgopt.system.errors import Fault
from srgopt.system.limits import MAX_CHART_VERTICES
from srgopt.system.plants import BASE, OFF, Commitment, Converter, Storage
from srgopt.system.schema import nearest, parse_table, shown

SCAN = "scan"
_CUSTOM_MODEL = re.compile(r".+:[^\W\d]\w*")


def named(kind: str, name: str) -> str:
    """The place of a named table in a message."""
    return f"{kind} {shown(name)}"


def name_faults(kind: str, names: Iterable[str], file: str) -> Iterator[Fault]:
    """Names that are blank, hold control characters or are used twice."""
    for name, count in Counter(names).items():
        if count > 1:
            yield Fault(file, named(kind, name), f"the name is used {count} times")
        if not name.strip() or re.search(r"[\x00-\x1f\x7f]", name):
            yield Fault(file, named(kind, name), "the name is blank or has a control character")


def commitment_faults(plant: Commitment, file: str, place: str) -> Iterator[Fault]:
    if not plant.initially_on and plant.initial_p_mw:
        yield Fault(file, f"{place}: initial_p_mw", "must be 0 when initially_on is false")


def converter_faults(plant: Converter, file: str) -> Iterator[Fault]:
    """All that is wrong within one `[[converter]]`."""
    place = named("converter", plant.name)
    for low_key, high_key in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        low, high = getattr(plant, low_key), getattr(plant, high_key)
        if low is not None and high is not None and low > high:
            yield Fault(file, place, f"{low_key} ({low:g}) is above {high_key} ({high:g})")
    yield from commitment_faults(plant, file, place)
    yield from _tuning_faults(plant, file, place)
    if plant.storage is not None:
        yield from _storage_faults(plant.storage, file, f"{place}: storage")
    if plant.capability:
        yield from _chart_faults(plant, file, f"{place}: capability")


def _tuning_faults(plant: Converter, file: str, place: str) -> Iterator[Fault]:
    own = list(_model_faults(*plant.tuning(), file))
    yield from (Fault(file, f"{place}: {fault.place}", fault.cause) for fault in own)
    yield from name_faults(f"{place}: option", (option.name for option in plant.option), file)
    for option in plant.option:
        at = named(f"{place}: option", option.name)
        if option.name.strip().lower() in (BASE, OFF):
            cause = f'"{BASE}" and "{OFF}" are states of every plant; choose another name'
            yield Fault(file, at, cause)
            continue
        for fault in _model_faults(*plant.tuning(option.name), file):
            if fault not in own:
                yield Fault(file, f"{at}: {fault.place}", fault.cause)


def _model_faults(model: str, control: dict[str, object], file: str) -> Iterator[Fault]:
    """Scans and custom models check their own `control`, when they are built."""
    if model in CONTROLS:
        yield from parse_table(CONTROLS[model], control, file, "control")[1]
    elif model != SCAN and not _CUSTOM_MODEL.fullmatch(model):
        known = [*CONTROLS, SCAN]
        close = nearest(model, known)
        cause = (
            f"{shown(model)} is unknown" + (f'; did you mean "{close}"? ' if close else ". ")
            + f'A model is {", ".join(map(shown, known))}, "file.py:Class" or "module:Class"'
        )  # fmt: skip
        yield Fault(file, "model", cause)


def _storage_faults(storage: Storage, file: str, place: str) -> Iterator[Fault]:
    for key in ("initial_mwh", "final_mwh", "min_mwh"):
        value = getattr(storage, key)
        if value is not None and value > storage.energy_mwh:
            yield Fault(
                file, place, f"{key} ({value:g}) is above energy_mwh ({storage.energy_mwh:g})"
            )
    if storage.cyclic:
        for key in ("initial_mwh", "final_mwh"):
            if getattr(storage, key) is not None:
                cause = "must be left out, since the plan chooses the level of a cyclic store"
                yield Fault(file, f"{place}: {key}", cause)
    elif storage.initial_mwh is None:
        cause = "is required, but missing; or set cyclic = true to let the plan choose it"
        yield Fault(file, f"{place}: initial_mwh", cause)
    elif storage.initial_mwh < storage.min_mwh:
        cause = f"initial_mwh ({storage.initial_mwh:g}) is below min_mwh ({storage.min_mwh:g})"
        yield Fault(file, place, cause)


def _chart_faults(plant: Converter, file: str, place: str) -> Iterator[Fault]:
    import shapely

    if sum(map(len, plant.capability)) > MAX_CHART_VERTICES:
        yield Fault(file, place, f"has more than the limit of {MAX_CHART_VERTICES:,} vertices")
        return
    for number, vertices in enumerate(plant.capability, 1):
        at = f"{place}: polygon {number}"
        if len(set(vertices)) < 3:
            yield Fault(file, at, "needs at least three distinct [MW, Mvar] vertices")
        elif shapely.MultiPoint(vertices).convex_hull.area == 0:
            yield Fault(file, at, "has no area: its vertices are on one line")
        elif not shapely.Polygon(vertices).is_valid:
            yield Fault(file, at, "crosses itself; list the vertices in order around the edge")
