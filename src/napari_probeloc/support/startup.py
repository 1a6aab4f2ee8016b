"""This module sets up a process that runs one command and then ends. A user's own Python process is left as it is."""

import atexit
import gc
import os

# Python looks for garbage after every 700 new objects. Imports make a million, and nearly no garbage. Chosen by hand.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def tune_process() -> None:
    # The work is spread over our own threads, with which those of BLAS would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python searches all its objects once more as it ends
