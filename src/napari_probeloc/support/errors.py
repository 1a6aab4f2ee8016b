"""This module defines the errors that are meant for the user. Each names the file, the cause and the fix."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ProbelocError(Exception):
    """An error that the user can put right, such as a missing file or a misspelt key.

    Each message says where the problem is, its cause, and what to do. Where several problems can be found at once,
    one error reports them all.

    Parameters
    ----------
    *problems : str
        One message for each problem.

    Attributes
    ----------
    problems : tuple of str
        The messages. `str(error)` joins them with blank lines.

    Examples
    --------
    >>> try:
    ...     probeloc.read_probe("missing.imro")
    ... except probeloc.ProbelocError as error:
    ...     print(error.problems[0])
    missing.imro: does not exist.
    Check the file name and its folder.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n\n".join(self.problems)


class WriteError(ProbelocError):
    """An output cannot be written, so there is no use in going on to other inputs."""


class Cancelled(Exception):
    """Raise this in a `progress` callback to stop the work that called it.

    The exception reaches the caller of that work. It is not a `ProbelocError`.

    Examples
    --------
    >>> import threading
    >>> stop = threading.Event()
    >>> def progress(step, fraction):
    ...     if stop.is_set():
    ...         raise probeloc.Cancelled
    >>> atlas = probeloc.load_atlas("allen_mouse_25um", progress=progress)
    """


def problem(where: object, cause: str, fix: str) -> ProbelocError:
    """Make an error that reads "where: cause", with the fix on a second line."""
    return ProbelocError(f"{where}: {cause}\n{fix}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "..."?' if one of the known words is close to `word`, and otherwise an empty string."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    return f' Did you mean "{by_folded[close[0]]}"?' if close else ""


class Problems:
    """A collection of errors, so that the user is told of all of them at once."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, error: ProbelocError) -> None:
        self.messages += [message for message in error.problems if message not in self.messages]

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Record a `ProbelocError` that the block raises, and carry on after the block."""
        try:
            yield
        except ProbelocError as error:
            self.add(error)

    def raise_any(self) -> None:
        if self.messages:
            raise ProbelocError(*self.messages)


@contextmanager
def prefix_errors(where: object) -> Iterator[None]:
    """Put a file's name before the messages of code that does not know which file it is working on."""
    try:
        yield
    except ProbelocError as error:
        raise ProbelocError(*(f"{where}: {message}" for message in error.problems)) from None


@contextmanager
def reading(where: object, what: str, fix: str = "Check that the file is whole, or save it again.") -> Iterator[None]:
    """Turn whatever another library raises on a bad file into a message for the user."""
    try:
        yield
    except (ProbelocError, Cancelled):
        raise
    except Exception as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        detail = lines[-1][:300] if lines else type(error).__name__
        raise problem(where, f"cannot be read as {what} ({detail}).", fix) from error
