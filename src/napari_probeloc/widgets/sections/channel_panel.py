"""Each channel's colour and contrast, for the whole series."""

from typing import Any
from weakref import WeakSet

from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QWidget

from ..common.controls import ColorButton, choice, row, stack
from .view import SectionView


class ChannelPanel(QWidget):
    def __init__(self, view: SectionView) -> None:
        super().__init__()
        self.view = view
        self._watched: WeakSet[Any] = WeakSet()
        self.channel = choice([], "The channel whose look is set here.")
        self.color = ColorButton("This channel's colour.", lambda color: self._set(color=color))
        self.limits = [QDoubleSpinBox(minimum=-1e9, maximum=1e9, decimals=0, keyboardTracking=False) for _ in range(2)]
        for control, end in zip(self.limits, ("darkest", "brightest")):
            control.setToolTip(f"The value that is shown {end}. The layer's own contrast slider sets it too.")
            control.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
            control.setFixedWidth(76)
            control.valueChanged.connect(lambda _: self._set(limits=[limit.value() for limit in self.limits]))
        self.shown = QCheckBox(toolTip="Show this channel.")
        self.shown.clicked.connect(lambda checked: self._set(visible=checked))
        self.channel.activated.connect(self.update_controls)
        stack(self, row(self.shown, self.channel, self.color, *self.limits))

    def update_controls(self, *_: object) -> None:
        looks = self.view.slides.series.looks if self.view.slides else ()
        if self.channel.count() != len(looks):
            self.channel.clear()
            self.channel.addItems([f"Channel {number}" for number in range(len(looks))])
        for number, look in enumerate(looks):
            if number == self.channel.currentIndex():
                self.color.set_color(look.color)
                self.shown.setChecked(look.visible)
                for control, value in zip(self.limits, look.limits):
                    control.blockSignals(True)
                    control.setDecimals(0 if look.limits[1] > 50 else 3)
                    control.setValue(value)
                    control.blockSignals(False)
            layer = self.view.canvas.layer(f"channel {number}") if self.view.canvas else None
            if layer is not None and layer not in self._watched:
                self._watched.add(layer)
                for event in (layer.events.contrast_limits, layer.events.visible):
                    event.connect(lambda event, number=number: self._follow_layer(number, event.source))

    def _follow_layer(self, number: int, layer: Any) -> None:
        limits, visible, slides = tuple(map(float, layer.contrast_limits)), layer.visible, self.view.slides
        if (
            slides is not None
            and not self.view.drawing
            and (limits, visible) != (slides.series.looks[number].limits, slides.series.looks[number].visible)
        ):
            self.view.session.edit_soon(
                lambda project: project.sections.set_channel(number, limits=limits, visible=visible)
            )

    def _set(self, **changes: Any) -> None:
        self.view.edit(lambda sections, _: sections.set_channel(self.channel.currentIndex(), **changes))
