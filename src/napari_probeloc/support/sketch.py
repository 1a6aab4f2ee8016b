"""This module notes what a figure is to show, so that matplotlib can draw it later or in another process.

A sketch is what graphics libraries call a display list. Making one does not import matplotlib, which is slow.
"""

import io
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, cast

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DOTS_PER_INCH = 125  # chosen by eye, as the detail that a screen shows
_JPEG_QUALITY = 88  # chosen by eye
# Users' names are never read as mathematics, and text stays text in SVG and PDF.
_STYLE: dict[Any, object] = {
    **{"font.size": 8, "axes.titlesize": 9, "axes.linewidth": 0.5},
    **{"axes.spines.top": False, "axes.spines.right": False},
    **{"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42},
}
_Call = tuple[str, tuple[Any, ...], dict[str, Any]]  # a method's name, with its arguments


class _CallRecorder:
    """It stands in for matplotlib's axes. Any of their methods can be called, but none returns anything."""

    def __init__(self, calls: list[_Call]) -> None:
        self._calls = calls

    def __getattr__(self, method: str) -> "Callable[..., None]":
        return lambda *arguments, **keywords: self._calls.append((method, arguments, keywords))


@dataclass(frozen=True)
class Sketch:
    """A figure's size in inches, and its panels. Each is the call that adds its axes, and the calls that draw on them.

    A line or a text takes one keyword beyond matplotlib's: `outlined=True` gives it a black edge.
    """

    width: float
    height: float
    layout: Literal["constrained"] | None = None
    panels: list[tuple[_Call, list[_Call]]] = field(default_factory=list)

    def add_axes(self, left: float, bottom: float, width: float, height: float) -> "Axes":
        """Add axes whose place and size are given in inches."""
        box = (left / self.width, bottom / self.height, width / self.width, height / self.height)
        return self._add_panel(("add_axes", (box,), {}))

    def add_subplot(self, rows: int, columns: int, number: int) -> "Axes":
        return self._add_panel(("add_subplot", (rows, columns, number), {}))

    def encode(self, file_format: str, dots_per_inch: float, **options: Any) -> bytes:
        """Draw the figure in the report's style, and return the contents of its file."""
        import matplotlib

        with matplotlib.rc_context(_STYLE):
            self._build_figure().savefig(content := io.BytesIO(), format=file_format, dpi=dots_per_inch, **options)
        return content.getvalue()

    def encode_for_report(self) -> bytes:
        return self.encode("jpeg", DOTS_PER_INCH, pil_kwargs={"quality": _JPEG_QUALITY})

    def _add_panel(self, adding: _Call) -> "Axes":
        self.panels.append((adding, calls := list[_Call]()))
        return cast("Axes", _CallRecorder(calls))

    def _build_figure(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(self.width, self.height), layout=self.layout)
        for adding, calls in self.panels:
            axes = _replay_call(figure, adding)
            for call in calls:
                _replay_call(axes, call)
        return figure


def _replay_call(target: object, call: _Call) -> object:
    from matplotlib.patheffects import withStroke

    method, arguments, keywords = call[0], call[1], dict(call[2])
    if keywords.pop("outlined", False):
        keywords["path_effects"] = [withStroke(linewidth=1.7, foreground="black")]
    return getattr(target, method)(*arguments, **keywords)
