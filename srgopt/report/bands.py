"""The voltages and angles for which a region holds, in words."""

import math

from srgopt.certification.region import Region


def bands(region: Region) -> dict[str, str]:
    """Its ranges, under the keys "band" and "window"."""
    window = region.va_degree
    return {
        "band": span(*region.vm_pu, 3),
        "window": "any" if window is None else span(*window, 2),
    }


def span(low: float, high: float, digits: int) -> str:
    """A range, rounded inward so that it claims no more than holds."""
    unit = 10**digits
    first, last = math.ceil(low * unit - 1e-5), math.floor(high * unit + 1e-5)
    if first > last and digits < 6:
        return span(low, high, digits + 1)
    return f"{first / unit:.{digits}f} to {last / unit:.{digits}f}"
