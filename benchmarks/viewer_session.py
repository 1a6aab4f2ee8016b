"""Work one napari window, and print how long each action takes as JSON. viewer_speed.py runs it for each version.

python benchmarks/viewer_session.py PROJECT ATLAS_DIR

It uses only what this version and the release have in common.
"""

import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent

import napari_probeloc as probeloc

HOME = "Project and probes"
EDITORS = {"sections": ("Slice prep", "Slice fit"), "ct": ("Micro-CT",), "volume": ("Dye tracks", "Landmarks")}
ROUNDS, DRAG_STEPS = 3, 20
LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


class Window:
    def __init__(self, project: probeloc.Project) -> None:
        self.viewer, self.application = napari.Viewer(), napari.qt.get_qapp()
        self.viewer.window.resize(1366, 768)
        probeloc.add_to_viewer(self.viewer, project)
        self.jobs = self.viewer.window.add_plugin_dock_widget("napari-probeloc", HOME)[1].session.jobs
        self.taken: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def settle(self) -> None:
        """Return once no job runs and all is drawn. One event may post the next, so several rounds must be idle."""
        idle = 0
        while idle < 6:
            self.application.processEvents()
            idle = 0 if self.jobs.busy else idle + 1
            if self.jobs.busy:
                time.sleep(0.02)

    def measure(self, name: str, action: Callable[[], object]) -> None:
        clock, processor = time.perf_counter(), time.process_time()
        action()
        self.settle()
        self.taken[name].append((time.perf_counter() - clock, time.process_time() - processor))

    def go_to(self, name: str) -> object:
        dock, widget = self.viewer.window.add_plugin_dock_widget("napari-probeloc", name)
        dock.show()
        dock.raise_()
        return widget

    def change_steps(self, editor: str) -> None:
        def go_and_return() -> None:
            self.go_to(editor)
            self.settle()
            self.go_to(HOME)

        self.measure(f"the first time to {editor} and back", go_and_return)
        for _ in range(ROUNDS):
            self.measure(f"to {editor} and back", go_and_return)

    def drag_anchor(self) -> int:
        """Drag the top anchor down with the mouse, a pixel at a time. Return the number of plots on show."""
        widget = self.go_to("Fine-tune")
        self.settle()
        plots, (before_um, _) = widget.plots, widget.plots.bars.anchors[-1]
        start = (getattr(plots, "to_pixel", None) or plots.pixel_of)(before_um)

        def send(kind: QEvent.Type, step: int) -> None:
            at, is_move = QPointF(120, start + step), kind == QEvent.Type.MouseMove
            held = NO_BUTTON if kind == QEvent.Type.MouseButtonRelease else LEFT
            event = QMouseEvent(kind, at, at, NO_BUTTON if is_move else LEFT, held, Qt.KeyboardModifier.NoModifier)
            self.application.sendEvent(plots.viewport(), event)

        send(QEvent.Type.MouseButtonPress, 0)
        self.settle()
        for step in range(DRAG_STEPS):
            self.measure("a step of a drag", partial(send, QEvent.Type.MouseMove, step + 1))
        self.measure("the end of a drag", partial(send, QEvent.Type.MouseButtonRelease, DRAG_STEPS))
        if plots.bars.anchors[-1][0] > before_um - 100:
            sys.exit("The anchor did not follow the mouse.")
        self.measure("back from Fine-tune after a drag", partial(self.go_to, HOME))
        return sum(bool(panel.items) for panel in plots.panels)


if __name__ == "__main__":
    saved = json.loads(Path(sys.argv[1], "project.json").read_text(encoding="utf-8"))
    route = "sections" if saved.get("series") else "ct" if saved["volume"].get("modality") == "ct" else "volume"
    window = Window(probeloc.open_project(sys.argv[1], atlas_dir=sys.argv[2]))
    window.settle()
    for editor in ("Fine-tune", *EDITORS[route]):
        window.change_steps(editor)
    plot_count = 0 if route == "ct" else min(window.drag_anchor() for _ in range(ROUNDS))  # a wire has no anchors
    medians = {name: np.median(times, axis=0).tolist() for name, times in window.taken.items()}
    print(json.dumps({"plots": plot_count, "seconds": medians}))
    window.viewer.close()
