"""Dialogs that make a blueprint or a map from regions, from activity, from a block, or by the user's own function."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui import magicgui
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QLineEdit

from ...channelmaps.blueprint import Category
from ...channelmaps.design import Action
from ...channelmaps.from_data import blueprint_from_activity, blueprint_from_regions, interpolated, measure_drift
from ...channelmaps.selection import block_map
from ...exchange.survey_files import read_values
from ...support.errors import ProbelocError
from ..controls import PathField, choice, number_in, optional_number, row
from ..forms import Form, required

if TYPE_CHECKING:
    from .widget import ChannelMapWidget

_VALUES = "A .npy array with a value for each site; or a folder of tables (channel, value), each beside its .imro."
_FILES = "Values (*.npy *.csv *.tsv)"


def _length(value: float, tooltip: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox(maximum=1e5, decimals=0, suffix=" µm", toolTip=tooltip)
    box.setValue(value)
    return box


def _values(field: PathField, model: str) -> np.ndarray:
    path = required(field.path, "the file or folder of values")
    tables: list[Path] = (
        sorted(f for f in path.rglob("*") if f.suffix.casefold() in (".csv", ".tsv") and f.stem != "clusters")
        if path.is_dir()
        else [path]
    )
    if not tables:
        raise ProbelocError(f"{path} holds no table.\n{_VALUES}")
    return read_values(tables, model)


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
        self.outside = QCheckBox("Nothing outside the brain", checked=True)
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
        layout, atlas, dead = (
            self.owner.design.blueprint._layout,
            self.owner.place.atlas,
            self.dead.text().replace(",", " ").split(),
        )
        if atlas is None or not all(channel.isdecimal() for channel in dead):
            raise ProbelocError("Choose an atlas first." if atlas is None else "Give the dead channels as numbers.")
        named = {
            key.strip(): category
            for category, field in self.wishes.items()
            for key in field.text().split(",")
            if key.strip()
        }
        wishes = {int(key) if key.lstrip("-").isdecimal() else key: category for key, category in named.items()}
        positions = self.owner.place.surface(layout)(layout.x_um, layout.y_um)
        options: dict[str, Any] = {"margin_um": self.margin.value(), "exclude_outside": self.outside.isChecked()}
        options["dead"] = np.isin(layout.channel, [*map(int, dead)])
        blueprint = blueprint_from_regions(layout.part.number, atlas, positions, wishes, **options)
        crossed = atlas.regions.roll_up(atlas.region_ids(positions), wishes)
        if missed := [str(key) for key in wishes if atlas.regions[key].id not in crossed]:
            raise ProbelocError(f"No site of the probe lies in {', '.join(missed)}. Leave it out, or move the probe.")
        self.owner.design.apply(lambda *_: blueprint)


class ActivityForm(Form):
    def __init__(self, owner: "ChannelMapWidget") -> None:
        self.owner, self.source = owner, PathField(_VALUES, files=_FILES, folders=True)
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
        self.owner.add_feature("activity", interpolated(blueprint._layout, values))
        if (threshold := number_in(self.threshold)) is not None:
            self.owner.design.apply(
                lambda *_: blueprint_from_activity(blueprint.model, values, threshold, flank_um=self.flank.value())
            )


class DriftForm(Form):
    def __init__(self, owner: "ChannelMapWidget") -> None:
        self.owner = owner
        self.before, self.after = (PathField(_VALUES, files=_FILES, folders=True) for _ in range(2))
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
        self.owner, self.density = (
            owner,
            choice(["full", "half", "quarter", "eighth"], "The share of sites that is recorded."),
        )
        self.shanks = [
            QCheckBox(str(shank), checked=shank == 0) for shank in range(len(owner.design.blueprint.categories))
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
        own = list(inspect.signature(action).parameters)[:2]
        self.fields = magicgui(
            action, call_button=False, **{name: {"bind": None, "widget_type": "EmptyWidget"} for name in own}
        )
        self._names = [name for name in inspect.signature(action).parameters if name not in own]
        super().__init__(owner, owner.session, title, {"": self.fields.native})

    def submit(self) -> None:
        try:
            self.owner.design.apply(self._action, **{name: self.fields[name].value for name in self._names})
        except ProbelocError:
            raise
        except Exception as error:
            raise ProbelocError(f"{self._action.__name__} failed: {type(error).__name__}: {error}") from error
