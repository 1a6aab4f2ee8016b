"""These boxes show a section's placement as numbers, which the user may type."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from ...sections.placement import SectionPlacement
from ..common.controls import SPACING_PIXELS, NumberBox

# Each has a label, a tooltip, a unit, a range and a step, in the order of a placement's numbers. The ranges and steps
# were chosen by hand.
_FIELDS = [
    *(
        (axis, f"The {axis} position of the section's centre in the atlas.", " µm", (-1e5, 2e5), 25)
        for axis in ("ap", "dv", "ml")
    ),
    ("Tilt up", "About the section's horizontal axis.", "°", (-60, 60), 0.5),
    ("Tilt side", "About the section's vertical axis.", "°", (-60, 60), 0.5),
    ("Turn", "Within the section's plane.", "°", (-180, 180), 0.5),
    ("Height", "Micrometres of atlas for each of the section, from top to bottom.", " ×", (0.2, 5), 0.01),
    ("Width", "Micrometres of atlas for each of the section, from side to side.", " ×", (0.2, 5), 0.01),
]


class PlacementFields(QWidget):
    def __init__(self, changed: Callable[[SectionPlacement], None]) -> None:
        super().__init__()
        self._changed, self._shown = changed, SectionPlacement((0, 0, 0))
        self.boxes: dict[str, NumberBox] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(SPACING_PIXELS)
        for place, (label, tip, unit, (low, high), step) in enumerate(_FIELDS):
            self.boxes[label] = box = NumberBox(low, high, "{}" + unit, tip, {" µm": 0, "°": 1}.get(unit, 3), step)
            box.setMinimumWidth(112)
            box.call_when_entered(partial(self._change_number, place))
            box.editingFinished.connect(box.clearFocus)  # gives the keys back to the section
            line, column = (place % 3, place // 3) if place < 6 else (3, place - 6)
            grid.addWidget(QLabel(label), line, 2 * column)
            grid.addWidget(box, line, 2 * column + 1)

    def show_placement(self, placement: SectionPlacement) -> None:
        self._shown = placement
        for box, value in zip(self.boxes.values(), (*placement.centre_um, *placement.angles_deg, *placement.scale)):
            box.set_silently(value)

    def _change_number(self, place: int, value: float) -> None:
        v = [*self._shown.centre_um, *self._shown.angles_deg, *self._shown.scale]
        v[place] = value
        self._changed(SectionPlacement((v[0], v[1], v[2]), (v[3], v[4], v[5]), (v[6], v[7]), self._shown.shear))
