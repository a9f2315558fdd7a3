"""Settings for a process that is Auricle's alone. They must be made before numpy is imported."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_MALLOC = {"MALLOC_MMAP_THRESHOLD_": (-3, 4 * 2**20), "MALLOC_TRIM_THRESHOLD_": (-1, 32 * 2**20)}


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
            for variable, (option, size) in _MALLOC.items():
                mallopt(option, size)
                os.environ.setdefault(variable, str(size))  # for the processes of workers and plugins
