"""Settings for a process that is Auricle's alone. They must be made before numpy is imported."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune() -> None:
    # Work is spread over processes. OpenBLAS's own threads would spin between our small products and starve them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, which the collector would walk again and again, and at the end.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        # glibc then reuses the arrays of a piece of ECG without asking for fresh pages, and gives back those with
        # a value for each beat of several days, which would otherwise leave holes.
        with suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 4 * 2**20)
            mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)
