"""The dialog that chooses, orders and describes a series' images."""

from pathlib import Path
from typing import Any, ClassVar, get_args

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLineEdit, QListWidget, QListWidgetItem, QWidget

from ...geometry.planes import Plane
from ...layers.frames import tag_of
from ...layers.sections.sources import collection_of
from ...project.api.project import Project
from ...project.routes.sections.depth_hints import ap_range_um
from ...project.routes.sections.section_map import section_map
from ...project.saved.section_records import SeriesSettings
from ...sections.preprocessing.collection import argsort_series, collect_images, list_image_files
from ...support.errors import ProbelocError
from ...support.progress import Progress
from ..common.controls import choice, number_in, optional_number
from ..common.forms import Form
from ..common.path_fields import PathField
from ..common.session import Session

_SOURCES = ["Files in a folder", "Selected layers, as sections", "Selected layers, as channels"]
_NUMBERS = {
    "the order and even spacing": {},
    "only the order": {"evenly_spaced": False},
    "nothing: they are in no order": {"ordered": False},
}


class ImportForm(Form):
    ADVICE: ClassVar = {
        "pixel_um": 'Give the micrometres across one pixel of these files under "Pixel size", and check the atlas.',
        "ap_um": 'Check "Rough AP position". It counts from the front of the atlas, and is for coronal sections.',
        "anatomy_channel": 'Check "Anatomy channel" and "Dye channels". They count from 0.',
    }

    def __init__(self, parent: QWidget, session: Session) -> None:
        self.source = choice(_SOURCES, "A 3D layer is a stack of sections.")
        self.folder = PathField(
            "TIFF, OME-TIFF, PNG, JPEG, CZI, ND2 or LIF. The originals are never changed.", folders=True
        )
        self.files = QListWidget(toolTip="Untick an image to leave it out. Drag to change the order.")
        self.files.setDragDropMode(QListWidget.DragDropMode.InternalMove)
        self.plane = choice(get_args(Plane), "The plane in which the brain was cut.")
        tip = "No image shows this. A mistake mirrors every result; Flip series puts it right later."
        self.side = choice(["choose…", "right", "left"], tip)
        self.pixel = optional_number(0, 1e4, " µm", "Leave it out to use the size that the files record.", decimals=3)
        self.spacing = optional_number(0, 1e5, " µm", "For each section number. Left out, it is fitted.")
        self.numbers = choice(list(_NUMBERS), "Free-floating sections are often mounted in no order.")
        tip = "It helps to place images that show only part of a coronal section. Counted from the atlas's front."
        self.ap = optional_number(0, 1e6, " µm", tip)
        self._ap_range: dict[float, tuple[float, float] | None] = {}
        self.split = QCheckBox(
            "Each image is a slide with several sections", toolTip="They are read in rows from the top left."
        )
        self.anatomy = optional_number(
            -1, 15, "", "Counted from 0. Left out, the channel that shows most tissue is used."
        )
        self.dye = QLineEdit(placeholderText="optional, such as 1, 2", toolTip="The channels to trace, counted from 0.")
        self.tags = QLineEdit(
            placeholderText="optional, such as _dapi, _dii",
            toolTip="The part of the name that tells each channel's file.",
        )
        rows = {
            "Images": self.source,
            "Folder": self.folder,
            "Order": self.files,
            "Plane": self.plane,
            "Side": self.side,
        }
        rows |= {"Pixel size": self.pixel, "Numbers give": self.numbers, "Spacing": self.spacing}
        rows |= {"Rough AP position": self.ap, "": self.split}
        rows |= {"Anatomy channel": self.anatomy, "Dye channels": self.dye, "One file per channel": self.tags}
        super().__init__(parent, session, "Import sections", rows)
        self.folder.edit.textChanged.connect(self._list_files)
        self.plane.currentTextChanged.connect(self._word_side)
        self.source.currentIndexChanged.connect(
            lambda index: [w.setEnabled(index == 0) for w in (self.folder, self.files, self.tags)]
        )
        if session.project is not None and (series := session.project._brain.state.series) is not None:
            self._fill(series.settings)
            for source in series.sections[0].sources[:1]:
                self.folder.edit.setText(str((session.project.path / source.path).resolve().parent))
        self._word_side()

    def _fill(self, settings: SeriesSettings) -> None:
        self.plane.setCurrentText(settings.plane)
        self.side.setCurrentText(settings.first_section if settings.plane == "sagittal" else settings.image_right)
        self.pixel.setValue(settings.pixel_um or 0)
        self.spacing.setValue(settings.spacing_um or 0)
        self.numbers.setCurrentIndex(2 if not settings.ordered else 0 if settings.evenly_spaced else 1)
        self.ap.setValue(sum(settings.ap_um or ()) / 2)
        self._ap_range = {self.ap.value(): settings.ap_um}  # a study's range stays, unless its middle is changed
        self.split.setChecked(settings.split_slides)
        self.anatomy.setValue(-1 if settings.anatomy_channel is None else settings.anatomy_channel)
        self.dye.setText(", ".join(map(str, settings.dye_channels)))

    def _word_side(self, *_: object) -> None:
        sagittal = self.plane.currentText() == "sagittal"
        self.layout().labelForField(self.side).setText(
            "The series starts on the animal's" if sagittal else "The image's right is the animal's"
        )

    def _list_files(self, *_: object) -> None:
        self.files.clear()
        try:
            files = list_image_files(self.folder.path) if self.folder.path else []
        except (ProbelocError, OSError):
            files = []
        for file in files:
            item = QListWidgetItem(file.name, self.files)
            item.setCheckState(Qt.CheckState.Checked)

    def submit(self) -> None:
        if self.side.currentIndex() == 0:
            raise ProbelocError("Choose the side. No image shows left and right.")
        dyes, anatomy = self.dye.text().replace(",", " ").split(), number_in(self.anatomy)
        if not all(dye.isdecimal() for dye in dyes):
            raise ProbelocError("Give the dye channels as numbers, counted from 0.")
        settings = SeriesSettings(plane=self.plane.currentText()).but(
            **{"first_section" if self.plane.currentText() == "sagittal" else "image_right": self.side.currentText()},
            pixel_um=number_in(self.pixel),
            spacing_um=number_in(self.spacing),
            **_NUMBERS[self.numbers.currentText()],
            ap_um=self._ap_range.get(self.ap.value(), ap_range_um(number_in(self.ap))),
            split_slides=self.split.isChecked(),
            anatomy_channel=None if anatomy is None else int(anatomy),
            dye_channels=tuple(map(int, dyes)),
        )
        layers = self._selected_layers() if self.source.currentIndex() else []
        from_layers = (
            collection_of(layers, as_channels=self.source.currentIndex() == 2) if self.source.currentIndex() else None
        )
        files, tags = [] if from_layers else self._chosen_files(), self.tags.text().replace(",", " ").split()
        reordered = argsort_series([file.name for file in files]) != list(range(len(files)))

        def work(project: Project, progress: Progress) -> None:
            project._set_series(from_layers or collect_images(files, tags, as_listed=reordered), settings, progress)

        def tell() -> None:
            for layer in layers:
                layer.visible = False
            self.session.jobs.say(
                "\n".join(section_map(self.session.brain).series.notes if self.session.brain else ()), error=True
            )

        self.session.work_in_place("Importing the sections", work, tell)

    def _selected_layers(self) -> list[Any]:
        layers = self.session.viewer.layers
        return [layer for layer in layers if layer in layers.selection and tag_of(layer) is None]

    def _chosen_files(self) -> list[Path]:
        items = [self.files.item(place) for place in range(self.files.count())]
        names = [item.text() for item in items if item.checkState() == Qt.CheckState.Checked]
        if self.folder.path is None or not names:
            raise ProbelocError("Choose a folder that holds images, and tick one at least.")
        return [self.folder.path / name for name in names]
