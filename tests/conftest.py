"""Tests run side by side, so each keeps BLAS to one thread, in its child processes too."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
