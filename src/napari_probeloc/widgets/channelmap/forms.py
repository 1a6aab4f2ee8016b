"""Dialogs that make a blueprint or a map from regions, from activity, from a block, or by the user's own function."""

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui import magicgui
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QLineEdit

from ...channelmaps.blueprint import Category
from ...channelmaps.design import Action
from ...channelmaps.from_data import (
    blueprint_from_activity,
    blueprint_from_regions,
    check_regions_are_crossed,
    interpolate_site_values,
    measure_drift,
)
from ...channelmaps.selection import block_map
from ...exchange.survey_files import SURVEY_HELP, read_surveys
from ...support.errors import ProbelocError
from ..common.controls import choice, number_in, optional_number, row, words_in
from ..common.forms import Form, required
from ..common.path_fields import PathField

if TYPE_CHECKING:
    from .widget import ChannelMapWidget

_FILES = "Values (*.npy *.csv *.tsv)"


def _length(value: float, tooltip: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox(maximum=1e5, decimals=0, suffix=" µm", toolTip=tooltip)
    box.setValue(value)
    return box


def _values(field: PathField, model: str) -> np.ndarray:
    return read_surveys(required(field.path, "the file or folder of values"), model)


class RegionsForm(Form):
    def __init__(self, owner: "ChannelMapWidget") -> None:
        self.owner = owner
        tip = "Acronyms, with commas between them. A region includes all that it contains."
        self.wishes = {
            c: QLineEdit(toolTip=tip)
            for c in (Category.FULL, Category.HALF, Category.QUARTER, Category.LOW, Category.EXCLUDED)
        }
        self.wishes[Category.FULL].setPlaceholderText("such as CA1, DG")
        self.margin = _length(100, "How far each wish reaches beyond its region, for the position's uncertainty.")
        self.outside = QCheckBox(
            "Nothing outside the brain", checked=True, toolTip="Excludes the sites that lie outside the atlas's brain."
        )
        self.dead = QLineEdit(
            placeholderText="optional, such as 17, 191", toolTip="All sites of these channels are excluded."
        )
        rows = {category.label.capitalize(): field for category, field in self.wishes.items()}
        super().__init__(
            owner,
            owner.session,
            "Blueprint from regions",
            rows | {"Margin": self.margin, "": self.outside, "Dead channels": self.dead},
        )

    def submit(self) -> None:
        layout, atlas = self.owner.design.blueprint._layout, self.owner.place.atlas
        dead = self.dead.text().replace(",", " ").split()
        if atlas is None or not all(channel.isdecimal() for channel in dead):
            raise ProbelocError("Choose an atlas first." if atlas is None else "Give the dead channels as numbers.")
        named = {key: category for category, field in self.wishes.items() for key in words_in(field)}
        wishes = {int(key) if key.lstrip("-").isdecimal() else key: category for key, category in named.items()}
        positions = self.owner.place.surface(layout)(layout.x_um, layout.y_um)
        options: dict[str, Any] = {"margin_um": self.margin.value(), "exclude_outside": self.outside.isChecked()}
        options["dead"] = np.isin(layout.channel, [*map(int, dead)])
        blueprint = blueprint_from_regions(layout.part.number, atlas, positions, wishes, **options)
        check_regions_are_crossed(atlas, positions, wishes)
        self.owner.design.apply(lambda *_: blueprint)


class ActivityForm(Form):
    def __init__(self, owner: "ChannelMapWidget") -> None:
        self.owner, self.source = owner, PathField(SURVEY_HELP, files=_FILES, folders=True)
        self.threshold = optional_number(
            -1e9, 1e9, "", "Left out, the values are only shown beside the shanks.", decimals=3
        )
        self.flank = _length(150, "How far half density reaches beside full density.")
        super().__init__(
            owner,
            owner.session,
            "Blueprint from activity",
            {"Values": self.source, "Full density above": self.threshold, "Flanks": self.flank},
        )

    def submit(self) -> None:
        blueprint = self.owner.design.blueprint
        values = _values(self.source, blueprint.model)
        self.owner.add_feature("activity", interpolate_site_values(blueprint._layout, values))
        if (threshold := number_in(self.threshold)) is not None:
            self.owner.design.apply(
                lambda *_: blueprint_from_activity(blueprint.model, values, threshold, flank_um=self.flank.value())
            )


class DriftForm(Form):
    def __init__(self, owner: "ChannelMapWidget") -> None:
        self.owner = owner
        self.before, self.after = (PathField(SURVEY_HELP, files=_FILES, folders=True) for _ in range(2))
        super().__init__(
            owner, owner.session, "Shift by the drift", {"Earlier survey": self.before, "Later survey": self.after}
        )

    def submit(self) -> None:
        model = self.owner.design.blueprint.model
        drift_um = measure_drift(model, _values(self.before, model), _values(self.after, model))
        way = "up" if drift_um > 0 else "down"
        self.owner.remark = f"The activity moved {abs(drift_um):.0f} µm {way} the probe, and the blueprint with it."
        self.owner.design.apply(lambda blueprint, _: blueprint.shifted(drift_um))


class BlockForm(Form):
    def __init__(self, owner: "ChannelMapWidget") -> None:
        self.owner = owner
        self.density = choice(["full", "half", "quarter", "eighth"], "The share of sites that is recorded.")
        self.shanks = [
            QCheckBox(str(shank), checked=shank == 0, toolTip=f"Record from shank {shank}.")
            for shank in range(len(owner.design.blueprint.categories))
        ]
        self.start = _length(0, "The height of the lowest site.")
        super().__init__(
            owner,
            owner.session,
            "Block map",
            {"Density": self.density, "Shanks": row(*self.shanks), "From": self.start},
        )

    def submit(self) -> None:
        shanks = [shank for shank, box in enumerate(self.shanks) if box.isChecked()]
        if not shanks:
            raise ProbelocError("Tick a shank.")
        self.owner.design.apply(
            lambda old, _: block_map(old.model, self.density.currentText(), shanks=shanks, from_y_um=self.start.value())
        )


class ActionForm(Form):
    def __init__(self, owner: "ChannelMapWidget", title: str, action: Action) -> None:
        self.owner, self._action = owner, action
        bound = list(inspect.signature(action).parameters)[:2]
        self.fields = magicgui(
            action, call_button=False, **{name: {"bind": None, "widget_type": "EmptyWidget"} for name in bound}
        )
        self._names = [name for name in inspect.signature(action).parameters if name not in bound]
        super().__init__(owner, owner.session, title, {"": self.fields.native})

    def submit(self) -> None:
        try:
            self.owner.design.apply(self._action, **{name: self.fields[name].value for name in self._names})
        except ProbelocError:
            raise
        except Exception as error:
            raise ProbelocError(f"{self._action.__name__} failed: {type(error).__name__}: {error}") from error
