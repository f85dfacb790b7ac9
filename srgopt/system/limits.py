"""The largest inputs that srgopt accepts. Each is well above real use."""

from srgopt.system.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_SCENARIO_BYTES = 8 * 2**20
MAX_DYNAMICS_BYTES = 32 * 2**20
"""Of a `.dyr` file. About 100,000 records fit."""
MAX_TABLE_BYTES = 64 * 2**20
MAX_TABLE_CELLS = 10_000_000
MAX_BUSES = 200_000
MAX_RAW_LINES = 3_000_000
MAX_DC_LINES = 1_000
MAX_PARALLEL_CIRCUITS = 100
"""Of one pandapower line or transformer."""
MAX_CONVERTERS = 5_000
MAX_PERIODS = 110_000
"""A year of five-minute periods fits."""
MAX_SWEEP = 10_000
MAX_CHART_VERTICES = 10_000


def check_size(count: int, limit: int, what: str, file: object, place: str = "") -> None:
    """Refuse `count` of `what`, a plural noun, if that is more than `limit`."""
    if count > limit:
        raise InputError.at(file, place, f"{count:,} {what} is more than the limit of {limit:,}")
