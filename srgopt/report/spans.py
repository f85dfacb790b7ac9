"""How a long horizon is cut up to be shown."""

import numpy as np

SPAN_HOURS = (1, 3, 6, 12, 24, 48, 168, 336, 730)
"""Up to a day, a week and a twelfth of a year. Longer spans are whole twelfths."""


def span_length(count: int, period_hours: float, most: int) -> int:
    """How many periods make a span of a round length, of which there are at most so many."""
    needed = count * period_hours / most
    hours = next((x for x in SPAN_HOURS if x >= needed), 730 * np.ceil(needed / 730))
    return 1 if count <= most else int(np.ceil(hours / period_hours - 1e-9))
