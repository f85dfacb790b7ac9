"""From a converter's entry in a scenario to its device."""

from functools import lru_cache

from srgopt.dynamics.converters import Gfl, Gfm
from srgopt.dynamics.device import Device
from srgopt.dynamics.equations import NonlinearDevice
from srgopt.system.controls import CONTROLS, GflControl, GfmControl
from srgopt.system.plants import BASE, Converter
from srgopt.system.scenario import Scenario


def device_for(scenario: Scenario, plant: Converter, choice: str = BASE) -> Device:
    """The plant's device under a choice other than "off". Equal plants share one object."""
    model, control = plant.tuning(choice)
    return _built_in(CONTROLS[model](**control), scenario.settings.frequency_hz)


@lru_cache(maxsize=4096)
def _built_in(control: GflControl | GfmControl, frequency_hz: float) -> Device:
    if isinstance(control, GflControl):
        device = NonlinearDevice(Gfl(control, frequency_hz))
    else:
        device = NonlinearDevice(Gfm(control, frequency_hz))
    device.identity = repr((control, frequency_hz))
    return device
