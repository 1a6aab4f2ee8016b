"""The widget in which a probe is planned, by its entry or by a target."""

import napari
import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QCompleter, QWidget

from ...alignment.placement import Placement
from ...project.api.project import Project
from ...project.insertions import plans
from ...project.results.tables import insertion_geometry
from ...project.saved.probe_records import Insertion, Plan
from ...project.state.brain import Brain
from ...support.progress import Progress
from ...support.words import format_offset
from ..common.controls import button, choice, fill, heading, number, plain_label, row, stack, swatch, table
from ..project.probe_form import ProbeForm
from ..volume.space_forms import InVivoForm
from .base import ProbeDock

_SIDES = ("side…", "left", "right")


class PlanWidget(ProbeDock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self._atlas: object = None
        self.fields = {
            "anterior_um": number(-1e5, 1e5, 50, "anterior ", " µm", "The entry, from bregma. Posterior is negative."),
            "right_um": number(-1e5, 1e5, 50, "right ", " µm", "The entry, from bregma. Left is negative."),
            "ap_angle_deg": number(-90, 90, 0.5, "tip anterior ", "°", "From straight down. Posterior is negative."),
            "ml_angle_deg": number(-90, 90, 0.5, "tip right ", "°", "From straight down. Left is negative."),
            "depth_um": number(50, 2e5, 50, "depth ", " µm", "From the brain's surface to the tip, along the probe."),
        }
        self.fields["depth_um"].setValue(4000)
        for field in self.fields.values():
            field.valueChanged.connect(self._plan_by_entry)
        self.target = choice([], "Type a part of a region's name or acronym.", editable=True)
        self.target.lineEdit().setPlaceholderText("target region")
        self.target.completer().setFilterMode(Qt.MatchFlag.MatchContains)
        self.target.completer().setCompletionMode(QCompleter.CompletionMode.PopupCompletion)
        self.side = choice(_SIDES, "The animal's side.")
        self.aim = button("Aim", "Find the entry and depth that reach this region at the angles above.", self._aim)
        self.add = button("Add probe…", "Add a probe by its part number.", lambda: ProbeForm(self, self.session).open())
        self.remove = button("Remove plan", "The probe itself stays.", self._remove)
        self.in_vivo = button("In vivo…", "Plan in a living brain.", lambda: InVivoForm(self, self.session).open())
        self.dial = plain_label()
        self.regions = table(["Region", "Depth (µm)", "Sites", "Name"], "From the surface down.", 150)
        anterior, right, ap, ml, depth = self.fields.values()
        by_entry = heading("By entry"), row(anterior, right), row(ap, ml), row(depth, self.remove)
        by_target = heading("Or by target"), row(self.target, self.side, self.aim)
        by_target[1].layout().setStretch(0, 3)
        self._for_probe = stack(QWidget(), *by_entry, *by_target, self.dial, self.regions)
        self.finish_layout([self.probe, self.view], row(self.add, self.in_vivo), self._for_probe)

    def placement(self, brain: Brain) -> Placement | None:
        insertion = self.insertion(brain)
        return plans.planned_placement(brain, insertion) if insertion and insertion.plan else None

    def show_probe(self, brain: Brain) -> None:
        insertion, placement, atlas = self.insertion(brain), self.placement(brain), brain.atlas
        self._for_probe.setVisible(insertion is not None and atlas.bregma_um is not None)
        self.remove.setEnabled(placement is not None)
        if atlas is not self._atlas:
            self._atlas = atlas
            self.target.clear()
            for region in sorted(atlas.regions, key=lambda region: region.name.casefold()):
                self.target.addItem(f"{region.name} ({region.acronym})", region.id)
            self.target.setCurrentIndex(-1)
        self.caption.setText(_caption(brain, insertion))
        if insertion is None or insertion.plan is None or placement is None:
            self.dial.setText("")
            fill(self.regions, [])
            return
        for name, field in self.fields.items():
            with QSignalBlocker(field):
                field.setValue(getattr(insertion.plan, name))
        self.dial.setText(_to_dial(insertion.plan) + _difference(brain, insertion, insertion.plan))
        heights, surface_um = brain.probe(insertion).y_um, insertion.plan.depth_um - placement.tip_um
        spans = [
            (atlas.regions[region_id], lower, upper)
            for region_id, lower, upper in reversed(placement.list_region_spans(atlas))
        ]
        rows = [
            (
                r.acronym,
                f"{max(surface_um - b, 0):.0f} to {surface_um - a:.0f}",
                np.sum((heights >= a) & (heights < b)),
                r.name,
            )
            for r, a, b in spans
        ]
        fill(self.regions, rows)
        for place, (region, _, _) in enumerate(spans):
            self.regions.item(place, 0).setIcon(swatch(region.color))
        self.regions.setColumnWidth(0, 105)
        if self.slice is not None and self.slice_canvas is not None:
            self.slice.draw_probe(self.slice_canvas, placement, heights, [])

    def _plan_by_entry(self, *_: object) -> None:
        name, values = self.probe.currentText(), {key: field.value() for key, field in self.fields.items()}
        self.session.edit(lambda project: project.insertion(name).plan(**values))

    def _aim(self) -> None:
        name, typed, side = self.probe.currentText(), self.target.currentText().strip(), self.side.currentText()
        angles = {key: self.fields[key].value() for key in ("ap_angle_deg", "ml_angle_deg")}
        region = self.target.itemData(self.target.findText(typed)) or typed

        def aim(project: Project, _: Progress) -> None:
            project.insertion(name).plan_to(region, "left" if side == "left" else "right", **angles)

        if typed and side != _SIDES[0]:
            self.session.work_in_place("Aiming", aim)
        else:
            self.session.jobs.say("Choose a target region, and the animal's side.", error=True)

    def _remove(self) -> None:
        self.session.edit(lambda project: project.insertion(self.probe.currentText()).remove_plan())


def _caption(brain: Brain, insertion: Insertion | None) -> str:
    if brain.atlas.bregma_um is None:
        return f"{brain.atlas.name} has no known bregma, so it gives no coordinates. Add bregma_um to its description."
    if insertion is None:
        return "Add a probe to plan."
    if insertion.plan is None:
        return "Type an entry, or aim at a region."
    if brain.state.in_vivo is None:
        return 'These are the atlas\'s own lengths and angles. Press "In vivo…" for those of a living brain.'
    return f"Lengths and angles are in vivo: {brain.in_vivo.name}."


def _to_dial(plan: Plan) -> str:
    entry = f"{format_offset(plan.anterior_um, 'µm', 'anterior', 'posterior')}, {format_offset(plan.right_um, 'µm', 'right', 'left')}"
    target = f" It aims at {plan.target}." if plan.target else ""
    surface = format_offset(plan.ventral_um, "µm", "below", "above")
    return f"Dial {entry}. The surface there is {surface} bregma; go {plan.depth_um:.0f} µm on from it.{target}"


def _difference(brain: Brain, insertion: Insertion, plan: Plan) -> str:
    measured = insertion_geometry(brain, brain.probe(insertion), list(brain.placements(insertion).values()))
    if not measured:
        return ""
    off = plans.plan_row(brain, insertion, plan, measured)
    entry = (
        format_offset(off["off_anterior_um"], "µm", "anterior", "posterior"),
        format_offset(off["off_right_um"], "µm", "right", "left"),
    )
    angles = (
        format_offset(off["off_ap_angle_deg"], "°", "anterior", "posterior"),
        format_offset(off["off_ml_angle_deg"], "°", "right", "left"),
    )
    return (
        f"\nThe measured track enters {' and '.join(entry)} of the plan, points {' and '.join(angles)} of it, and is "
        f"{format_offset(off['off_depth_um'], 'µm', 'deeper', 'shallower')}. The tips lie {off['tip_apart_um']:.0f} µm apart."
    )
