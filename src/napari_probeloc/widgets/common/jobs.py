"""Long work in a worker thread, with progress and cancel."""

import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication

from ...support.errors import Cancelled, ProbelocError
from ...support.progress import Progress

_BETWEEN_REPORTS_S = 0.5  # each redraws the whole window, which is slow without a graphics card


class Jobs(QObject):
    """Runs one job at a time. `said` carries a message for the user, and whether it is an error."""

    progressed = Signal(str, float)
    busy_changed = Signal(bool)
    said = Signal(str, bool)
    failed = Signal()
    _ended = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.busy = False
        self.message = ("", False)
        self._stop = threading.Event()
        self._shown_step, self._shown_at = "", 0.0
        self._then: Callable[[Any], object] = lambda _: None
        self._if_it_fails: Callable[[str], object] | None = None
        self._ended.connect(self._finish)
        QApplication.instance().aboutToQuit.connect(self.cancel)

    def start(self, title: str, work: Callable[[Progress], Any], then: Callable[[Any], object]) -> None:
        """`work` runs in the worker. `then` gets its result in the window's thread."""
        if self.busy:
            self.say("Another job is running. Wait for it, or cancel it.", error=True)
            return
        self.busy, self._then, self._if_it_fails = True, then, None
        self._stop.clear()
        self.say("")
        self.busy_changed.emit(True)
        self._shown_step = ""
        self.progressed.emit(title, 0.0)
        threading.Thread(target=self._run, args=(work,), name=title).start()

    def if_it_fails(self, tell: Callable[[str], object]) -> None:
        """For the job that is running. A cancel is no failure."""
        self._if_it_fails = tell

    def cancel(self) -> None:
        self._stop.set()

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do something quick now, and show its error if it has one."""
        try:
            action()
        except ProbelocError as error:
            self.say(str(error), error=True)
            return False
        return True

    def say(self, text: str, error: bool = False) -> None:
        self.message = (text, error)
        self.said.emit(text, error)

    def _report(self, step: str, fraction: float) -> None:
        if self._stop.is_set() or not threading.main_thread().is_alive():
            raise Cancelled
        if step != self._shown_step or time.monotonic() - self._shown_at > _BETWEEN_REPORTS_S:
            self._shown_step, self._shown_at = step, time.monotonic()
            self.progressed.emit(step, fraction)

    def _run(self, work: Callable[[Progress], Any]) -> None:
        outcome: tuple[Any, Exception | None]
        try:
            outcome = work(self._report), None
        except Exception as error:
            outcome = None, error
        if threading.main_thread().is_alive():
            self._ended.emit(*outcome)

    def _finish(self, result: Any, error: Exception | None) -> None:
        self.busy = False
        if isinstance(error, Cancelled):
            self.say("Cancelled.")
        elif isinstance(error, ProbelocError):
            self.say(str(error), error=True)
        elif error is not None:
            traceback.print_exception(error)
            self.say(f"Unexpected {type(error).__name__}: {error}\nYour saved work is unchanged.", error=True)
        else:
            self.attempt(lambda: self._then(result))
        if error is not None:
            if self._if_it_fails is not None and self.message[1]:
                self._if_it_fails(self.message[0])
            self.failed.emit()
        self.busy_changed.emit(self.busy)
