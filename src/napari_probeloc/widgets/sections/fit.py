"""The slice fit widget: move each section through the atlas by keys, by dragging and by typed values."""

from collections.abc import Iterator
from functools import partial
from typing import Any, get_args

import napari
import numpy as np
from qtpy.QtWidgets import QLabel

from ...atlas.working import unit_um
from ...layers.pictures.atlas_renderer import Style
from ...layers.sections.canvas import SectionCanvas
from ...project.routes.sections.quality import section_table
from ...sections.placement import SectionPlacement, nudge_placement
from ..common.controls import button, choice, for_this_system, heading, plain_label, row
from ..common.dock import bring_forward
from ..common.mouse import was_click, world_of
from .base import SectionDock
from .placement_fields import PlacementFields
from .view import NAVIGATION

# For each pair of keys, what the first does; the second does the opposite. Shift makes five steps.
_KEYS: dict[str, tuple[str, Any]] = {
    "SW": ("shift_um", (1, 0)),
    "DA": ("shift_um", (0, 1)),
    "FR": ("depth_um", 0.5),
    "QE": ("turn_deg", 0.5),
    "IK": ("tilt_deg", (0.5, 0)),
    "LJ": ("tilt_deg", (0, 0.5)),
    "TG": ("zoom", (0.01, 0)),
    "MN": ("zoom", (0, 0.01)),
}
_HELP = (
    "W A S D move the atlas; R F go through it; Q E turn it; I K and J L tilt it; T G and N M stretch it. "
    "With Shift, five times as far.\nCtrl+C copies a placement and Ctrl+V pastes it. Ctrl+B interpolates between the "
    f"last two copied sections.\n{NAVIGATION}"
)
_TOOLS = [
    "pans the view",
    "moves the atlas",
    "turns it",
    "stretches it",
    "tilts it",
    "goes through it",
    "adds point pairs",
]
_PAIR_HINT = "Click a feature of the atlas, then the same on the section. Right-click removes a pair."


class FitWidget(SectionDock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        edit = self.view.edit
        self._copied: list[tuple[str, SectionPlacement]] = []
        self._first: np.ndarray | None = None
        self.to_prep = button(
            "◂ Slice prep", "Level sections and mark tracks.", lambda: bring_forward(self.session.viewer, "Slice prep")
        )
        self.worst = choice([], "Every section, the doubtful ones first, and then by quality.")
        self.worst.activated.connect(lambda index: self.view.go_to(self.worst.itemData(index)))
        self.style = choice(get_args(Style), "How the atlas is shown.")
        self.style.activated.connect(self._restyle)
        self.tool = choice(_TOOLS, "What the left mouse button does in the viewer.")
        self.tool.activated.connect(self._retool)
        self.hint, self.fields = plain_label(_PAIR_HINT), PlacementFields(self._try)
        self.pin = button(
            "Pin", "A pinned section is a keyframe: fits and interpolation leave it.", self._pin, checkable=True
        )
        self.copy = button("Copy", "Copy this placement.", self._copy)
        self.paste = button("Paste", "Give this section the last copied placement.", self._paste)
        self.interpolate = button("Interpolate", "Place the sections between the last two copied.", self._interpolate)
        self.warp = button("Warp", "Fit this section within its plane.", lambda: self._warp(False))
        self.warp_all = button(
            "Warp all", "Fit every placed section that has no pairs within its plane.", lambda: self._warp(True)
        )
        self.unwarp = button(
            "Clear warp", "Remove its warp and its pairs.", lambda: edit(lambda s, name: s.clear_warp(name))
        )
        self.finish_layout(
            row(self.to_prep, self.automatic),
            row(QLabel("Go to"), self.worst),
            row(QLabel("Atlas"), self.style, QLabel("Mouse"), self.tool),
            self.hint,
            self.fields,
            row(self.pin, self.copy, self.paste, self.interpolate),
            row(self.warp, self.warp_all, self.unwarp),
            heading("Keys"),
            plain_label(for_this_system(_HELP)),
        )
        bind = partial(self.view.keys.bind, when=lambda: self.view.owner is self and self.in_front)
        for keys, (what, amount) in _KEYS.items():
            for key, sign in zip(keys, (1, -1)):
                bind(key, partial(self._step, what, sign * np.array(amount)))
                bind(f"Shift+{key}", partial(self._step, what, 5 * sign * np.array(amount)))
        for key, action in {"Ctrl+C": self._copy, "Ctrl+V": self._paste, "Ctrl+B": self._interpolate}.items():
            bind(key, action)

    def atlas_style(self) -> Style | None:
        return self.style.currentText()

    def _restyle(self, *_: object) -> None:
        self._retool()
        self.view.fit_to_window()

    def _retool(self, *_: object) -> None:
        self.session.flush()
        self.release_view()
        self.view.update()

    def release_view(self) -> None:
        self._first = None

    def show_section(self) -> None:
        slides, section, placement = self.view.slides, self.view.section, self.view.placement
        if slides is None or section is None or placement is None:
            return
        self.fields.show_placement(placement)
        self.pin.setChecked(section.pinned)
        self.hint.setVisible(self.tool.currentText() == _TOOLS[-1])
        self.paste.setEnabled(bool(self._copied))
        self.interpolate.setEnabled(len(self._copied) == 2)
        self.warp.setEnabled(section.placement is not None)
        self.unwarp.setEnabled(section.warp is not None or bool(section.pairs))
        self.worst.clear()
        for found in (
            section_table(slides).sort_values(["needs_review", "quality"], ascending=[False, True]).to_dict("records")
        ):
            verdict = "check" if found["needs_review"] else found["state"]
            quality = "" if np.isnan(found["quality"]) else f", quality {found['quality']:.2f}"
            self.worst.addItem(f"{found['number']}: {verdict}{quality}", slides.named(found["section"]).id)
        self.worst.setCurrentIndex(self.worst.findData(section.id))

    def draw_marks(self, canvas: SectionCanvas) -> None:
        pairs = canvas.to_world(np.reshape(canvas.section.pairs, (-1, 4))[:, :2])
        canvas.show_tracks(None, pairs if self._first is None else np.vstack([pairs, self._first]))

    def mouse_pressed(self, canvas: SectionCanvas, event: Any) -> Iterator[None]:
        tool, start, before = self.tool.currentText(), world_of(event), self.view.placement
        if tool == _TOOLS[-1] and (yield from was_click(event)):
            self._click_pair(canvas, start, remove=event.button == 2)
        elif tool in _TOOLS[1:-1] and event.button == 1 and before is not None:
            canvas.viewer.scene.camera.mouse_pan = False
            origin = start - self.view.on_section(start)
            yield
            while event.type == "mouse_move":
                self._nudge(before, **_dragged(tool, start - origin, world_of(event) - origin, canvas.mark_um))
                self.session.hold()
                yield
            self.session.flush()

    def _click_pair(self, canvas: SectionCanvas, world: np.ndarray, *, remove: bool) -> None:
        first, self._first = self._first, None
        if remove:
            self.view.edit(
                lambda sections, name: sections.remove_pair(name, canvas.to_pixels(self.view.on_section(world)))
            )
        elif first is None:
            self._first = world
        else:
            shown, pixel = canvas.to_pixels([self.view.on_section(first), world])
            self.view.edit(lambda sections, name: sections.add_pair(name, pixel, shown))
        self.view.update()

    def _step(self, what: str, amount: np.ndarray) -> None:
        if self.view.slides is not None and (placement := self.view.placement) is not None:
            unit = unit_um(self.view.slides.atlas) if what.endswith("_um") else 1
            self._nudge(placement, **{what: 1 + amount if what == "zoom" else amount * unit})

    def _nudge(self, placement: SectionPlacement, **change: Any) -> None:
        if self.view.slides is not None:
            self._try(nudge_placement(placement, self.view.slides.series.settings.plane, **change))

    def _try(self, placement: SectionPlacement) -> None:
        """Show it now, and save it at the next pause."""
        if (section := self.view.section) is not None:
            self.view.trial = placement
            self.view.draw_atlas()
            self.fields.show_placement(placement)
            self.session.edit_soon(lambda project: project.sections.place(section.name, placement))

    def _pin(self) -> None:
        pinned = self.pin.isChecked()
        self.view.edit(lambda sections, name: sections.pin(name, pinned))

    def _copy(self) -> None:
        self.session.flush()
        section, placement = self.view.section, self.view.placement
        if section is not None and placement is not None:
            if section.placement is None:
                self.view.edit(lambda sections, name: sections.pin(name))
            self._copied = [*(copy for copy in self._copied if copy[0] != section.name), (section.name, placement)][-2:]
            self.session.jobs.say(f"Copied: {' and '.join(name for name, _ in self._copied)}.")
            self.show_section()

    def _paste(self) -> None:
        if self._copied:
            self.view.edit(lambda sections, name: sections.place(name, self._copied[-1][1], keep_warp=False))

    def _interpolate(self) -> None:
        if len(self._copied) < 2:
            self.session.jobs.say("Copy two placed sections first.", error=True)
        elif self.view.edit(lambda sections, _: sections.interpolate(self._copied[0][0], self._copied[1][0])):
            self.session.jobs.say(f"Interpolated between {self._copied[0][0]} and {self._copied[1][0]}.")

    def _warp(self, every: bool) -> None:
        if (slides := self.view.slides) is not None and self.view.section is not None:
            names = [s.name for s in slides.placed if not s.pairs] if every else [self.view.section.name]
            self.session.work_in_place(
                "Warping", lambda project, progress: project.sections.warp(names, progress=progress)
            )


def _dragged(tool: str, start: np.ndarray, now: np.ndarray, mark_um: float) -> dict[str, Any]:
    """The change that a drag between two places on the upright section asks for."""
    down, right = (now - start) / mark_um
    off_axis = np.abs(start) > 4 * mark_um  # near an axis, the least move would stretch it wildly
    return {
        "moves the atlas": {"shift_um": now - start},
        "turns it": {"turn_deg": np.degrees(np.arctan2(now[1], now[0]) - np.arctan2(start[1], start[0]))},
        "stretches it": {"zoom": np.clip(np.divide(now, start, out=np.ones(2), where=off_axis), 0.5, 2)},
        "tilts it": {"tilt_deg": (0.4 * down, 0.4 * right)},
        "goes through it": {"depth_um": 0.5 * down * mark_um},
    }[tool]
