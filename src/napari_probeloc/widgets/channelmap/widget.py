"""In this widget the user paints densities on the shanks, over the anatomy, and gets the map that serves them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal

import napari
import numpy as np
from qtpy.QtWidgets import QFileDialog, QLabel

from ...channelmaps.assessment import assess_channel_map
from ...channelmaps.blueprint import Blueprint, Category, ChannelMap
from ...channelmaps.design import ACTIONS, Design
from ...channelmaps.layout import list_designable_models
from ...channelmaps.selection import select_channels, selection_probability
from ...exchange.design_drafts import list_draft_models, read_draft, save_draft
from ...exchange.neurocarto import read_design, write_design
from ...layers.channelmap.canvas import CATEGORY_COLORS, ProbeCanvas
from ...layers.frames import PROBE_MAP
from ...layers.layer_sets import find_set, show_set
from ...layers.viewer import clear_for_pictures
from ...support import Floats, Mask, ProbelocError
from ..common.controls import (
    Button,
    Callback,
    Choice,
    Label,
    MenuButton,
    NumberBox,
    Row,
    make_heading,
    make_swatch,
    set_enabled,
)
from ..common.disabling import NOTHING_TO_REDO, NOTHING_TO_UNDO
from ..common.dock import Dock
from ..common.mouse import get_world_point
from ..common.viewer_watch import ViewerWatch
from .forms import ActionForm, ActivityForm, BlockForm, DriftForm, RegionsForm
from .place_panel import BY_HAND, Anatomy, PlacePanel

_PAN, _SELECT, _UNSELECT = "pans the view", "selects sites", "unselects sites"
_PAINTS = {f"paints {category.label}": category for category in CATEGORY_COLORS}
_NOTHING, _DENSITY, _PROBABILITY = "nothing", "density", "probability"
_SELECTORS: tuple[Literal["strict", "relaxed"], ...] = ("strict", "relaxed")
_FIRST_STEP = (
    'Choose the probe\'s model. Then say what to record: choose a density under "Mouse" and drag over the shanks, '
    'or use "Make".'
)
_SELECT_AFRESH = "Select afresh"
_GIVEN_MAP_STAYS = (
    "This map was not made by the selector, so it stays as it is. "
    f'To replace it with one that serves the blueprint, choose "Make", then "{_SELECT_AFRESH}".'
)
_HINT = (
    "Recorded sites are bright. Shanks are drawn five times too wide. Sites that a selection would displace turn red."
)


class ChannelMapWidget(Dock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(napari_viewer)
        self.designs = self.session.designs
        self.canvas: ProbeCanvas | None = None
        self._anatomy_is_old = True
        self._remark: tuple[str, object] = ("", None)  # a sentence, and the step of the design that it is about
        self._features: dict[str, np.ndarray] = {}
        self._tried: object = None
        self._drawn_for: object = None
        tip = "The probe's part number. Each keeps its own design."
        self.model = Choice(list_designable_models(), tip, self._restart)
        self.model.setCurrentText("NP2013")

        self.place = PlacePanel(self.session, self._follow_place)
        self.tool = Choice([_PAN, *_PAINTS, _SELECT, _UNSELECT], "What dragging over the shanks does.")
        for text, category in _PAINTS.items():
            self.tool.setItemIcon(self.tool.findText(text), make_swatch(CATEGORY_COLORS[category]))
        self.make = MenuButton("Make", "Make a blueprint or a map from data, or by your own function.", self._list_menu)
        self.selector = Choice(_SELECTORS, "Strict keeps all spacing. Relaxed also fills every channel.", self._select)
        self.seed = NumberBox(0, 9999, "seed {}", "Which of the equally good maps.")
        self.seed.call_when_entered(self._select)
        tip = "What is drawn beside the shanks, from purple to yellow."
        self.beside = Choice([_NOTHING, _DENSITY, _PROBABILITY], tip, self._update)
        self.open = Button("Open…", "An .imro, .meta, probeinterface or NeuroCarto file.", self._open)
        self.save = Button("Save…", "Write the map, and NeuroCarto's blueprint and config beside it.", self._save)
        self.undo = Button("Undo", "Take back the last change of the design (Ctrl+Z).", lambda: self.design.undo())
        self.redo = Button("Redo", "Make it again (Ctrl+Shift+Z).", lambda: self.design.redo())
        self.adopt = Button("Record with this map", "Give the saved map to the project's probe.", self._adopt)
        self.resume = Button("", "Every change is kept on this computer, also when napari is closed.", self._resume)
        self.figures, self.conflicts = make_heading(""), Label()
        self._saved: tuple[Path, ChannelMap] | None = None
        self.lay_out(
            Row(self.model, self.open, self.save, self.make),
            self.resume,
            self.place,
            Row(QLabel("Mouse"), self.tool),
            Row(self.undo, self.redo),
            Row(QLabel("Selector"), self.selector, self.seed),
            Row(QLabel("Beside the shanks"), self.beside),
            self.figures,
            self.conflicts,
            self.adopt,
            Label(_HINT),
        )
        self.session.viewer.mouse_drag_callbacks.append(self._handle_press)
        self.destroyed.connect(partial(self.session.viewer.mouse_drag_callbacks.remove, self._handle_press))
        self.session.jobs.busy_changed.connect(self._update)
        self.session.changed.connect(self._follow_project)
        ViewerWatch.from_session(self.session).pictures_deleted.connect(self._update)

    @property
    def design(self) -> Design:
        model = self.model.currentText()
        design = self.designs.get(model) or self.designs.setdefault(model, Design(model))
        design._on_change = partial(self._keep_draft, design)
        return design

    def on_raised(self) -> None:
        self.place.list_probes()
        if not self._is_shown:
            if self.canvas is not None and (earlier := find_set(self.session.viewer, PROBE_MAP)):
                show_set(self.session.viewer, earlier)
            self._follow_place()

    def step_history(self, *, back: bool) -> None:
        (self.undo if back else self.redo).click()

    def tell(self, remark: str) -> None:
        """Show a remark for as long as the design stays at its present step."""
        self._remark = (remark, self._step)
        self._update()

    @property
    def _step(self) -> object:
        return self.design.blueprint, self.design._state_index

    def add_feature(self, name: str, values: Floats) -> None:
        if name not in self._features:
            self.beside.addItem(name)
        self._features[name] = values
        self.beside.setCurrentText(name)
        self._update()

    @property
    def _is_shown(self) -> bool:
        viewer = self.session.viewer
        return viewer is not None and any(PROBE_MAP in layer.metadata for layer in viewer.layers)

    def _keep_draft(self, design: Design) -> None:
        self.session.jobs.say("")  # whatever was said was about an earlier design
        self.session.jobs.attempt(lambda: save_draft(design.blueprint, design.channel_map, design._stale))
        self._update()

    @property
    def _model_to_resume(self) -> str | None:
        """The probe model of a design that was left when napari was last closed."""
        begun = [model for model, design in self.designs.items() if len(design._states) > 1]
        drafts = [] if begun else list_draft_models()
        return self.model.currentText() if self.model.currentText() in drafts else next(iter(drafts), None)

    def _resume(self) -> None:
        def resume(model: str) -> None:
            blueprint, channel_map, stale = read_draft(model)
            self._use_model(model)
            self.design._push_blueprint(blueprint) if stale else self.design._load(blueprint, channel_map)

        if (model := self._model_to_resume) is not None:
            self.session.jobs.attempt(partial(resume, model))

    def _use_model(self, model: str) -> None:
        if model != self.model.currentText():
            self.place.where.setCurrentText(BY_HAND)
            set_enabled(True, self.model)
            self.model.setCurrentText(model)
        self._anatomy_is_old = True

    def _follow_project(self) -> None:
        """Keep up with a probe that was removed, changed or moved while this widget is in front."""
        if self.in_front and self._is_shown:
            self.place.list_probes()
            self._follow_place()

    def _follow_place(self) -> None:
        if (brain := self.session.brain) and (name := self.place.probe_name):
            self.model.setCurrentText(brain.insertion(name).model)
        why = f'This is the model of {self.place.probe_name}. For another, choose "{BY_HAND}" under "Place".'
        set_enabled(self.place.probe_name is None, self.model, why=why)
        self._restart()

    def _select(self, *_: object) -> None:
        design = self.design
        if design.channel_map is design._state.given_map and not design._stale:
            self.tell(_GIVEN_MAP_STAYS)
        elif len(design.channel_map) or design._stale:
            design.apply(lambda blueprint, _: blueprint)  # applying any blueprint asks for a new map

    def _restart(self) -> None:
        self._anatomy_is_old = True
        self._update()

    def _update(self, *_: object) -> None:
        """Draw what is known, then start the one slow thing that is most needed. Its end comes back here."""
        if (viewer := self.session.viewer) is None or not self.in_front:
            return
        design = self.design
        if self.canvas is None or self.canvas.layout is not design.blueprint._layout or not self.canvas.is_whole:
            clear_for_pictures(viewer, PROBE_MAP, scale_bar=False)  # it would be wrong across the widened shanks
            self.canvas, self._anatomy_is_old = ProbeCanvas(viewer, design.blueprint._layout), True
            self.canvas.show_anatomy(None, None, None)
            self.canvas.show_feature(None)
            self.canvas.show_sites(design.blueprint, design.channel_map)
            self.canvas.look_at(-200, 5600)
        self._draw(self.canvas, design)
        if not self.session.jobs.busy:
            self.session.jobs.attempt(partial(self._start_next, self.canvas, design))

    def _draw(self, canvas: ProbeCanvas, design: Design) -> None:
        figures = assess_channel_map(design.channel_map, design.blueprint)
        canvas.show_sites(design.blueprint, design.channel_map)
        features = self._features | {_DENSITY: np.repeat(figures.density[..., None], 2, axis=2)}
        values = features.get(self.beside.currentText())
        canvas.show_feature(values if values is not None and values.shape == canvas.layout.shape else None)
        scores = f"; area efficiency {figures.area_efficiency:.3f}, channel efficiency {figures.channel_efficiency:.3f}"
        self.figures.setText(f"{len(design.channel_map)} of 384 channels{scores * bool(figures.area_efficiency)}")
        conflicts = () if design._stale else figures.conflicts
        more = [f"And {len(conflicts) - 4} more."] if len(conflicts) > 4 else []
        remark = self._remark[0] if self._remark[1] == self._step else "" if len(design.channel_map) else _FIRST_STEP
        self.conflicts.setText("\n\n".join(filter(None, [remark, *conflicts[:4], *more])))
        self.resume.setText(f"Resume the last {self._model_to_resume} design")
        self.resume.setVisible(self._model_to_resume is not None)
        set_enabled(design._state_index > 0, self.undo, why=NOTHING_TO_UNDO)
        set_enabled(design._state_index < len(design._states) - 1, self.redo, why=NOTHING_TO_REDO)
        waiting = f'The sites are not selected yet. If you cancelled that, choose "Make", then "{_SELECT_AFRESH}".'
        why = waiting if design._stale else "The map has no sites yet."
        set_enabled(len(design.channel_map) > 0 and not design._stale, self.save, why=why)
        is_saved = self._saved is not None and self._saved[1] is design.channel_map
        self.adopt.setVisible(is_saved and self.place.probe_name is not None)

    def _start_next(self, canvas: ProbeCanvas, design: Design) -> None:
        """Start the next slow job. Each is tried once for a state, so that a failed one is not repeated."""
        jobs, state, request = self.session.jobs, design._state, design._make_request()
        if self._anatomy_is_old:
            self._anatomy_is_old = False
            jobs.start("Cutting the atlas", self.place.prepare_anatomy_job(canvas), partial(self._show_anatomy, canvas))
        elif design._stale and self._tried is not state:
            self._tried, selector, seed = state, _SELECTORS[self.selector.currentIndex()], int(self.seed.value())
            self._features.pop(_PROBABILITY, None)
            jobs.start(
                "Selecting sites",
                lambda _: select_channels(request, selector, seed=seed),
                partial(design._take_selection, state),
            )
        elif self.beside.currentText() == _PROBABILITY and self._drawn_for != (
            drawn_for := (state.blueprint, state.given_map)
        ):
            self._drawn_for = drawn_for
            jobs.start(
                "Drawing maps",
                lambda progress: selection_probability(request, progress=progress),
                partial(self._features.__setitem__, _PROBABILITY),
            )

    def _show_anatomy(self, canvas: ProbeCanvas, anatomy: Anatomy) -> None:
        self._anatomy_is_old |= anatomy[0] is not None and anatomy[1] is None  # the atlas has only just been loaded
        if canvas is self.canvas and self._is_shown:
            canvas.show_anatomy(*anatomy)

    def _handle_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if (canvas := self.canvas) is None or not (self.in_front and self._is_shown) or event.button != 1:
            return
        design, tool = self.design, self.tool.currentText()
        if tool == _PAN:
            return
        start, viewer.scene.camera.mouse_pan = get_world_point(event), False
        try:
            while event.type != "mouse_release":
                touched = canvas.find_sites_between(start, get_world_point(event))
                displaced = design.channel_map.displaced_by(touched) if tool == _SELECT else None
                canvas.show_sites(design.blueprint, design.channel_map, touched, displaced)
                yield
        finally:
            viewer.scene.camera.mouse_pan = True
        if touched.any():
            self.session.jobs.attempt(partial(self._edit, design, tool, touched))
        self._update()

    def _edit(self, design: Design, tool: str, touched: Mask) -> None:
        if tool == _SELECT:
            design._select_by_hand(touched)
        elif tool == _UNSELECT:
            design._unselect_by_hand(touched)
        else:
            design.apply(lambda blueprint, _: blueprint.painted(_PAINTS[tool], touched))

    def _list_menu(self) -> list[dict[str, Callback]]:
        makers: dict[str, Callback] = {
            "From regions…": lambda: RegionsForm(self, self.design, self.place).open(),
            "From activity…": lambda: ActivityForm(self, self.design, self.add_feature).open(),
            "Shift by the drift…": lambda: DriftForm(self, self.design, self.tell).open(),
            "Block map…": lambda: BlockForm(self, self.design).open(),
        }
        makers |= {f"{title}…": partial(self._ask_for_action, title) for title in ACTIONS}
        makers[_SELECT_AFRESH] = lambda: self._start_afresh(self.design.blueprint)
        return [makers | {"Clear": lambda: self._start_afresh(self.design.blueprint.painted(Category.UNSET))}]

    def _start_afresh(self, blueprint: Blueprint) -> None:
        self.session.jobs.attempt(partial(self.design._push_blueprint, blueprint))

    def _ask_for_action(self, title: str) -> None:
        ActionForm(self, self.design, title, ACTIONS[title]).open()

    def _open(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Open", "", "Channel maps (*.imro *.meta *.json *.npy)")[0]:
            self.session.jobs.attempt(partial(self._read, Path(path)))

    def _read(self, path: Path) -> None:
        blueprint, channel_map = read_design(path, self.model.currentText())
        self._use_model(blueprint.model)
        remark = ""
        try:
            self.place.open_config(path, blueprint.model)
        except ProbelocError as error:
            remark = f"Its atlas placement was not used. {error}"
        self.design._push_blueprint(blueprint) if channel_map is None else self.design._load(blueprint, channel_map)
        self.tell(remark)

    def _save(self) -> None:
        path = QFileDialog.getSaveFileName(self, "Save", "", "SpikeGLX (*.imro);;probeinterface (*.json)")[0]
        if path:
            self.session.jobs.attempt(partial(self._write, Path(path if Path(path).suffix else f"{path}.imro")))

    def _write(self, path: Path) -> None:
        design, atlas = self.design, self.place.atlas
        pose = None if atlas is None else self.place.get_pose(design.blueprint._layout)
        note = write_design(path, design.blueprint, design.channel_map, pose, atlas)
        self._saved = (path, design.channel_map)
        self.session.jobs.say(f"Saved {path.name}. {note}".strip())
        self._update()

    def _adopt(self) -> None:
        brain, name, saved = self.session.brain, self.place.probe_name, self._saved and self._saved[0]
        if brain is not None and name is not None and saved is not None:
            old = brain.insertion(name)
            kept: dict[str, Any] = {"roll_deg": old.roll_deg, "manipulator_depth_um": old.manipulator_depth_um}
            tip_um = brain.probe(old).tip_um
            if self.session.edit(lambda project: project.set_probe(name, saved, tip_um=tip_um, **kept)):
                self.session.jobs.say(f"The sites of {name} are now those of {saved.name}.")
