"""How a method says that it cannot vouch for some regions."""

import math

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
