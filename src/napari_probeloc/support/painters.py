"""This module draws the report's figures in other processes, since matplotlib can use only one core in each.

A command starts these painters first of all, so that they import matplotlib while it does its own work. They only save
time: where there is none, or one fails, the figure is drawn in this process and looks the same.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue
from threading import Lock
from typing import IO, cast

from .cores import count_cores
from .sketch import Sketch

MAX_PAINTERS = 4  # chosen by hand: each takes 100 MB, and this many draw as fast as the figures' pixels are read
_EXIT_WAIT_S = 5  # chosen by hand, as longer than a painter takes to start
_idle: Queue["subprocess.Popen[bytes]"] = Queue()
_started: list["subprocess.Popen[bytes]"] = []
_drawing_here = Lock()  # matplotlib's style is shared by all threads


@contextmanager
def start_painters() -> Iterator[None]:
    """Keep a painter for each core but the one on which this process works."""
    try:
        for _ in range(min(count_cores() - 1, MAX_PAINTERS)):
            _start_painter()
        yield
    finally:
        _stop_painters()


def expect_many_figures() -> None:
    """Add a painter for this process's own core, which is otherwise idle while it waits for the figures."""
    if 0 < len(_started) < min(count_cores(), MAX_PAINTERS):
        _start_painter()


def count_painters() -> int:
    return len(_started)


def paint_sketch(sketch: Sketch) -> bytes:
    """Return a figure as a JPEG file. As many threads as there are painters can do so at once."""
    with suppress(Empty, OSError, EOFError, pickle.PickleError):
        painter = _idle.get_nowait()
        _send(sketch, cast(IO[bytes], painter.stdin))
        picture: bytes = pickle.load(cast(IO[bytes], painter.stdout))
        _idle.put(painter)
        return picture
    with _drawing_here:
        return sketch.encode_for_report()


def serve() -> None:
    """Be a painter: answer each sketch with its picture, until the command closes the pipe or ends."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.disable()
    trial = Sketch(1, 1)  # The first figure is the slow one, since it loads the fonts and the encoders.
    trial.add_subplot(1, 1, 1).imshow([[0, 1]])
    trial.encode_for_report()
    gc.freeze()
    gc.enable()
    with suppress(EOFError):
        while True:
            _send(pickle.load(sys.stdin.buffer).encode_for_report(), answers)
    os._exit(0)  # there is nothing to save, and tidying up would keep the command waiting


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _start_painter() -> None:
    command, pipe = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with suppress(OSError):
        _started.append(subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment))
        _idle.put(_started[-1])


def _stop_painters() -> None:
    """A painter is asked to end before it is killed, or it might leave matplotlib's list of fonts locked."""
    while not _idle.empty():
        _idle.get()
    for painter in _started:
        for pipe in (painter.stdin, painter.stdout):
            with suppress(OSError):
                cast(IO[bytes], pipe).close()
    while _started:
        painter = _started.pop()
        try:
            painter.wait(_EXIT_WAIT_S)
        except subprocess.TimeoutExpired:
            painter.kill()
            painter.wait()
