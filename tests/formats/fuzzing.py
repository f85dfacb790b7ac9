"""Hypothesis settings and strategies that the parsers' property tests share."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

quick = settings(
    max_examples=60,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
_PIECES = [
    *"[](){}'\";,:=.-+*/^%#\n\t 019eé",
    "",
    "nan",
    "inf",
    "1e999",
    "true",
    "end",
    "...",
    "9" * 30,
]
edits = st.lists(
    st.tuples(st.integers(0, 5000), st.integers(0, 6), st.sampled_from(_PIECES)),
    min_size=1,
    max_size=4,
)
finite = st.floats(-1e9, 1e9, allow_nan=False, allow_subnormal=False)
