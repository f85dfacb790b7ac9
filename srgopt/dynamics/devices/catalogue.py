"""From a converter's entry in a scenario to its device."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from srgopt.dynamics.devices.converters import Gfl, Gfm
from srgopt.dynamics.devices.custom import CustomDevice, load_class
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.formats.files import beside, code_page
from srgopt.system.controls import CONTROLS, GflControl, GfmControl
from srgopt.system.errors import InputError
from srgopt.system.plants import BASE, Converter
from srgopt.system.scans import ScanControl
from srgopt.system.scenario import Scenario
from srgopt.system.schema import in_model_case, parse_table
from srgopt.system.validate_plants import SCAN, named


def device_for(scenario: Scenario, plant: Converter, choice: str = BASE) -> Device:
    """The plant's device under a choice other than "off". Equal plants share one object.

    Devices are kept here and not in the scenario, which therefore stays plain data.
    """
    model, control = plant.tuning(choice)
    hz, source = scenario.settings.frequency_hz, scenario.source
    if model in CONTROLS:
        return _built_in(CONTROLS[model](**control), hz)
    try:
        with code_page(scenario.encoding):
            if model == SCAN:
                return _scanned(control, plant.rating_mva, hz, source)
            kind = load_class(model, source)
        return _made(_Recipe((kind, repr(control), hz), lambda: CustomDevice(kind, control, hz)))
    except InputError as error:
        place = named("converter", plant.name)
        place += "" if choice == BASE else ": " + named("option", choice)
        raise InputError(
            replace(fault, file=source, place=": ".join(filter(None, (place, fault.place))))
            if fault.file in (source, "")
            else replace(fault, cause=f"{fault.cause} (for {place})")
            for fault in error.faults
        ) from error


@lru_cache(maxsize=4096)
def _built_in(control: GflControl | GfmControl, frequency_hz: float) -> Device:
    if isinstance(control, GflControl):
        device = NonlinearDevice(Gfl(control, frequency_hz))
        device.droop = control.frequency_gain
    else:
        device = NonlinearDevice(Gfm(control, frequency_hz))
        device.droop = control.damping
    device.identity = repr((control, frequency_hz))
    return device


@dataclass(frozen=True)
class _Recipe:
    """All that a device depends on, and how to make it."""

    key: Hashable
    make: Callable[[], Device] = field(compare=False)


@lru_cache(maxsize=1024)
def _made(recipe: _Recipe) -> Device:
    return recipe.make()


def _scanned(table: dict[str, Any], rating_mva: float, frequency_hz: float, source: str) -> Device:
    from srgopt.dynamics.devices.scanned.device import ScannedDevice

    control, faults = parse_table(ScanControl, in_model_case(ScanControl, table), source, "control")
    if control is None:
        raise InputError(faults)
    stamps = tuple(_stamp(source, file) for file in dict.fromkeys(x.file for x in control.files))
    key = control, control.scanned_mva or rating_mva, frequency_hz, stamps
    return _made(_Recipe(key, lambda: ScannedDevice(control, rating_mva, frequency_hz, source)))


def _stamp(source: str, file: str) -> Hashable:
    """Changes when the file does. Why a file cannot be read is for the reader to say."""
    try:
        path = beside(source, file)
        status = path.stat()
    except (OSError, ValueError):
        return None
    return path.absolute(), status.st_ino, status.st_size, status.st_ctime_ns
