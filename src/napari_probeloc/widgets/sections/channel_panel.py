"""This panel sets each channel's colour and contrast, for the whole series."""

from typing import Any
from weakref import WeakSet

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QWidget

from ..common.controls import CheckBox, Choice, ColorButton, NumberBox, Row, stack
from .view import SectionView


class ChannelPanel(QWidget):
    def __init__(self, view: SectionView) -> None:
        super().__init__()
        self.view = view
        self._watched: WeakSet[Any] = WeakSet()
        self.channel = Choice([], "The channel whose look is set here.", self.update_controls)
        self.color = ColorButton("This channel's colour.", lambda color: self._set(color=color))
        tip = "The value that is shown {}. The layer's own contrast slider sets it too."
        self.limits = [NumberBox(-1e9, 1e9, "", tip.format(end)) for end in ("darkest", "brightest")]
        for box in self.limits:
            box.hide_buttons()
            box.setFixedWidth(76)
            box.call_when_entered(lambda _: self._set(limits=[limit.value() for limit in self.limits]))
        self.shown: CheckBox = CheckBox("", "Show this channel.", lambda: self._set(visible=self.shown.isChecked()))
        stack(self, Row(self.shown, self.channel, self.color, *self.limits))

    def update_controls(self) -> None:
        looks = self.view.sections.series.looks if self.view.sections else ()
        if self.channel.count() != len(looks):
            self.channel.set_options([f"Channel {number}" for number in range(len(looks))])
        for number, look in enumerate(looks):
            if number == self.channel.currentIndex():
                self.color.set_color(look.color)
                self.shown.setChecked(look.visible)
                for control, value in zip(self.limits, look.limits):
                    with QSignalBlocker(control):
                        control.setDecimals(0 if look.limits[1] > 50 else 3)
                        control.setValue(value)
            layer = self.view.canvas.find_layer(f"channel {number}") if self.view.canvas else None
            if layer is not None and layer not in self._watched:
                self._watched.add(layer)
                for event in (layer.events.contrast_limits, layer.events.visible):
                    event.connect(lambda event, number=number: self._follow_layer(number, event.source))

    def _follow_layer(self, number: int, layer: Any) -> None:
        """Save a contrast or a visibility that the user has set on napari's own layer."""
        limits, visible = tuple(map(float, layer.contrast_limits)), layer.visible
        look = self.view.sections.series.looks[number] if self.view.sections and not self.view.drawing else None
        if look is not None and (limits, visible) != (look.limits, look.visible):
            self.view.session.edit_soon(lambda p: p.sections.set_channel(number, limits=limits, visible=visible))

    def _set(self, **changes: Any) -> None:
        self.view.edit(lambda sections, _: sections.set_channel(self.channel.currentIndex(), **changes))
