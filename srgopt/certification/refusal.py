"""How a method says that it cannot vouch for some regions."""

import math
from collections.abc import Sequence

from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.errors import SrgoptError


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


def require_certifiable(models: Sequence[SmallSignalModel]) -> None:
    """Raise NotCertifiedError for dynamics that the methods' arguments do not cover."""
    for network, model in enumerate(models):
        if model.scenario.dynamic_data is not None:
            what = "generators with dynamic data"
        elif model.follows_point:
            what = "an island with no infinite bus and no ideal source"
        elif model.scenario.dynamics.network_model == "phasor":
            what = "a phasor network"
        else:
            continue
        reason = (
            f"certificates do not cover {what}. `srgopt modes`, `srgopt check` and "
            "`srgopt plan --method none` judge such a point by its eigenvalues"
        )
        raise NotCertifiedError(reason, network=network)
