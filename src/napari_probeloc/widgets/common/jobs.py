"""Run long work in a worker thread, with progress and a way to cancel it."""

import threading
import time
from collections.abc import Callable
from traceback import print_exception
from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication

from ...support import Cancelled, ProbelocError, Progress
from ...support.progress import COMPILING, listen_for_compiling
from .controls import Callback, do_nothing

# Chosen by hand. Each report redraws the whole window, which is slow without a graphics card.
_BETWEEN_REPORTS_S = 0.5


def describe_error(error: BaseException) -> str:
    """Put an error into words for the user. The traceback of one that we did not foresee goes to the terminal."""
    if isinstance(error, ProbelocError):
        return str(error)
    print_exception(error)
    return f"Unexpected {type(error).__name__}: {error}\nYour saved work is unchanged."


class Jobs(QObject):
    """The runner of one job at a time. `said` carries a message for the user, and whether it is an error."""

    progressed = Signal(str, float)
    busy_changed = Signal(bool)
    said = Signal(str, bool)
    failed = Signal()
    _ended = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.busy = False
        self.message = ("", False)
        self._front: object = None  # the widget that last came to the front
        self._stop = threading.Event()
        self._shown_step, self._shown_at = "", 0.0
        self._then: Callable[[Any], object] = do_nothing
        self.on_failure: Callable[[str], object] = do_nothing  # is told the running job's error, but no cancel
        self._ended.connect(self._finish)
        QApplication.instance().aboutToQuit.connect(self.cancel)

    def start(self, title: str, work: Callable[[Progress], Any], then: Callable[[Any], object]) -> None:
        """Run `work` in the worker, and then pass its result to `then` in the window's thread."""
        if self.busy:
            self.say("Another job is running. Wait for it, or cancel it.", error=True)
            return
        self.busy, self._then, self.on_failure = True, then, do_nothing
        self._stop.clear()
        self.say("")
        self.busy_changed.emit(True)
        self._shown_step = ""
        self.progressed.emit(title, 0.0)
        threading.Thread(target=self._run, args=(work,), name=title).start()

    def cancel(self) -> None:
        self._stop.set()

    def attempt(self, action: Callback) -> bool:
        """Do something quick now, show its error if it has one, and return whether it worked."""
        try:
            action()
        except Exception as error:
            self.say(describe_error(error), error=True)
            return False
        return True

    def say(self, text: str, error: bool = False) -> None:
        self.message = (text, error)
        self.said.emit(text, error)

    def withdraw_error(self, *_: object) -> None:
        """Take an error away, once the user has left what it was about."""
        if self.message[1]:
            self.say("")

    def show_in(self, widget: object) -> None:
        """Note that a widget has come to the front. What was said in another one does not follow the user there."""
        if self._front not in (None, widget):
            self.say("")
        self._front = widget

    def _report(self, step: str, fraction: float) -> None:
        if self._stop.is_set() or not threading.main_thread().is_alive():
            raise Cancelled
        if step != self._shown_step or time.monotonic() - self._shown_at > _BETWEEN_REPORTS_S:
            self._shown_step, self._shown_at = step, time.monotonic()
            self.progressed.emit(step, fraction)

    def _explain_wait(self) -> None:
        if threading.main_thread().is_alive():
            self._shown_step = COMPILING
            self.progressed.emit(COMPILING, 0.0)

    def _run(self, work: Callable[[Progress], Any]) -> None:
        try:
            with listen_for_compiling(self._explain_wait):
                outcome: tuple[Any, Exception | None] = work(self._report), None
        except Exception as error:
            outcome = None, error
        if threading.main_thread().is_alive():
            self._ended.emit(*outcome)

    def _finish(self, result: Any, error: Exception | None) -> None:
        self.busy = False
        if isinstance(error, Cancelled):
            self.say("Cancelled.")
        elif error is not None:
            self.say(describe_error(error), error=True)
        else:
            self.attempt(lambda: self._then(result))
        if error is not None:
            if self.message[1]:
                self.on_failure(self.message[0])
            self.failed.emit()
        self.busy_changed.emit(self.busy)
