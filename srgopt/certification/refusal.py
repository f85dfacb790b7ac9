"""How a method says that it cannot vouch for some regions."""

import math
from collections.abc import Sequence

from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network.circuit import following_generators
from srgopt.system.errors import SrgoptError

TRAPPED_CHARGE = (
    "series capacitors trap charge at bus {}, which is a mode at the grid frequency that never "
    "decays, and that no setpoint moves. Merge two capacitors in series into one and a branch with "
    "no impedance, or give the bus its leakage as a shunt conductance"
)
LISTED_BUSES = 8


class NotCertifiedError(SrgoptError):
    """The regions are not certified. That alone does not mean that they hold an unstable point."""

    def __init__(self, reason: str, omega: float | None = None, network: int = 0) -> None:
        super().__init__(reason, omega, network)
        self.reason, self.omega = reason, omega
        self.network = network
        """0 for the intact network, and then one for each outage."""

    def __str__(self) -> str:
        if self.omega is None:
            return self.reason
        return f"{self.reason} at {self.omega / (2 * math.pi):.2f} Hz"


def require_certifiable(models: Sequence[SmallSignalModel], method: str = "sited") -> None:
    """Raise NotCertifiedError for dynamics that the method's argument does not cover."""
    for network, model in enumerate(models):
        scenario = model.scenario
        if method != "sited" and (
            model.follows_point or scenario.dynamics.network_model == "phasor"
        ):
            reason = (
                f'the method "{method}" covers neither machines, a free angle nor a phasor '
                'network: use "sited"'
            )
            raise NotCertifiedError(reason, network=network)
        circuit = model.grid.circuit
        if scenario.dynamics.network_model == "dynamic" and circuit.elastance.any() and model.names:
            buses = scenario.case.buses.number[circuit.trapping(model.rows)].tolist()
            if buses:
                reason = TRAPPED_CHARGE.format(", ".join(map(str, buses[:LISTED_BUSES])))
                raise NotCertifiedError(reason, network=network)
        for row in following_generators(scenario, model.configuration):
            reason = (
                f"generator {row + 1} at bus {scenario.case.generators.bus[row]} is neither a "
                "machine nor a source, and certificates do not cover such a negative load beside "
                "machines or a free angle. Give it a dynamic record or short_circuit_mva, or make "
                "it a converter. `srgopt modes` and `srgopt check` judge a point by its eigenvalues"
            )
            raise NotCertifiedError(reason, network=network)
