"""This panel lists the project's probes, and the regions that the selected one crosses."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QColor

from ...layers.frames import shows_2d_work
from ...layers.viewer import look_at
from ...project.results.tables import Results
from ...project.state.arguments import ShankChoice
from ...support import format_offset
from ..common.controls import Button, Choice, Column, Label, Row, set_enabled, stack
from ..common.disabling import WHILE_BUSY
from ..common.session import Panel, Session
from ..common.tables import Table
from .probe_form import ProbeForm
from .track_tools import TrackTools


class ProbePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._results: Results | None = None
        self._names: tuple[str, ...] = ()
        self._spans = pd.DataFrame()
        self.probes = Table(["Probe", "Model", "State"], "The project's probes. Click one to see it.", 84)
        self.add = Button("Add probe…", "Add a probe by its part number or file.", lambda: ProbeForm(self).open())
        self.change = Button("Change…", "Change its model, depth or roll.", lambda: ProbeForm(self, self.name).open())
        self.remove = Button("Remove", "Remove the probe and its tracks. Undo brings them back.", self._remove)
        self.tune = Button("Fine-tune", "Set its depth against its recording.", partial(self._open_in, "Fine-tune"))
        self.plan = Button("Plan", "Plan it, or compare it with its plan.", partial(self._open_in, "Plan"))
        self.shank = Choice([], "The shank whose track is drawn and whose regions are listed.", self._select)
        self.tools, self.details = TrackTools(session, self._get_shank), Label()
        tip = "From the surface down; y is measured up from the lowest site row. Click a region to go there."
        self.regions = Table(["Region", "y (µm)", "Name"], tip, 150)
        self._for_probe = Column(self.shank, self.tools, self.details, self.regions)
        self.hint = Label("Add a probe, then draw its track.")
        buttons = Row(self.add, self.change, self.remove), Row(self.tune, self.plan)
        stack(self, self.probes, *buttons, self.hint, self._for_probe).setStretchFactor(self._for_probe, 4)
        self.probes.itemSelectionChanged.connect(self._select)

        self.regions.cellClicked.connect(self._go_to_region)
        session.changed.connect(self._update)
        session.jobs.busy_changed.connect(self._update)
        self._update()

    @property
    def name(self) -> str | None:
        index = self.probes.currentRow()
        return self._names[index] if 0 <= index < len(self._names) else None

    def choose(self, name: str, shank: int | None = None) -> None:
        """Select a probe and one of its shanks, and move the view to it."""
        if name in self._names:
            self.probes.setCurrentCell(self._names.index(name), 0)
            self.shank.setCurrentIndex(shank or 0)
            self._select()

    def _get_shank(self) -> tuple[str, ShankChoice] | None:
        middle = self.shank.count() > 1 and self.shank.currentIndex() == self.shank.count() - 1
        return None if self.name is None else (self.name, "middle" if middle else self.shank.currentIndex())

    def _update(self, *_: object) -> None:
        project = self.session.project
        if project is None or self.parent() is not None:  # shown without a parent, it would flash up as a window
            self.setVisible(project is not None)
        set_enabled(not self.session.jobs.busy, self, why=WHILE_BUSY)
        if project is None or self.session.jobs.busy or self.session.hides_layers:
            return  # behind a section's widget, it waits until it is brought forward
        added = [name for name in project.probe_names if name not in self._names]
        selected = added[0] if added else self.name
        self._results, self._names = project.results(), project.probe_names
        insertions = self._results.insertions.to_dict("records")
        with QSignalBlocker(self.probes):
            self.probes.fill([(row["probe"], row["model"], _describe_state(row)) for row in insertions])
            self.probes.setCurrentCell(self._names.index(selected) if selected in self._names else 0, 0)
        self._show_probe()

    def _select(self) -> None:
        self.session.jobs.withdraw_error()
        self._show_probe()
        if len(self._spans):
            self._go_to_region(len(self._spans) // 2)

    def _show_probe(self) -> None:
        brain, name = self.session.brain, self.name
        set_enabled(name is not None, self.change, self.remove, self.tune, self.plan, why="Add a probe first.")
        self._for_probe.setVisible(name is not None)
        self.hint.setVisible(name is None)
        if brain is not None and name is not None and self._results is not None:
            self._list_shanks(len(brain.probe(brain.insertion(name)).shank_x_um))
            regions = self._results.regions
            self._spans = regions[(regions["probe"] == name) & (regions["shank"] == self._listed_shank)][::-1]
            spans = self._spans.to_dict("records")
            self.regions.fill([(s["acronym"], f"{s['from_y_um']:.0f} to {s['to_y_um']:.0f}", s["name"]) for s in spans])
            for number, span in enumerate(spans):
                color = QColor(*brain.atlas.regions[span["region_id"]].color)
                self.regions.get_cell(number).setData(Qt.ItemDataRole.DecorationRole, color)
            self.regions.setColumnWidth(0, 105)
            insertions = self._results.insertions.to_dict("records")
            self.details.setText(_describe_insertion(insertions[self._names.index(name)]))
        self.tools.follow()

    @property
    def _listed_shank(self) -> int:
        return self.shank.currentIndex() % max(self.shank.count() - 1, 1)

    def _list_shanks(self, count: int) -> None:
        middle = ["Middle of the probe (lists shank 0)"] if count > 1 else []
        if self.shank.count() != count + len(middle):
            self.shank.set_options([f"Shank {index}" for index in range(count)] + middle)
        self.shank.setVisible(count > 1)

    def _go_to_region(self, number: int, *_: object) -> None:
        brain, frame = self.session.brain, self.session.frame
        if brain and frame and frame.shows_atlas and self.name and not shows_2d_work(self.session.viewer):
            y_um = np.mean(self._spans.iloc[number][["from_y_um", "to_y_um"]].to_numpy(float))
            position = brain.placements(brain.insertion(self.name))[self._listed_shank].positions(y_um)
            look_at(self.session.viewer, frame.to_world("atlas", position))

    def _open_in(self, title: str) -> None:
        widget = self.go_to(title)
        widget.probe.setCurrentText(self.name)
        widget.refresh()

    def _remove(self) -> None:
        if name := self.name:
            self.session.edit(lambda project: project.remove_probe(name))


def _describe_state(insertion: dict[Hashable, Any]) -> str:
    return "needs review" if insertion["needs_review"] else "placed"


def _describe_insertion(insertion: dict[Hashable, Any]) -> str:
    """Put a row of the table of insertions into sentences."""
    lines = []
    if pd.notna(insertion["depth_um"]):
        anterior, right = insertion["entry_anterior_um"], insertion["entry_right_um"]
        if pd.notna(anterior):
            lines.append(f"Enters {describe_offsets(anterior, right, 'µm')} of bregma.")
        else:
            lines.append(f"Enters on the {insertion['hemisphere']}; no bregma is known.")
        angles = describe_offsets(insertion["ap_angle_deg"], insertion["ml_angle_deg"], "°", ", ")
        lines.append(f"Points {angles}; {insertion['depth_um']:.0f} µm deep ({insertion['depth_from']}).")
    if pd.notna(insertion["radius90_um"]):
        lines.append(f"Error radius {insertion['radius90_um']:.0f} µm.")
    if insertion["needs_review"]:
        lines.append(f"To review: {insertion['review_reasons']}.")
    return " ".join(lines)


def describe_offsets(anterior: float, right: float, unit: str, between: str = " and ") -> str:
    """Put two signed offsets into words, such as "200 µm posterior and 1500 µm left"."""
    return (
        format_offset(anterior, unit, "anterior", "posterior") + between + format_offset(right, unit, "right", "left")
    )
