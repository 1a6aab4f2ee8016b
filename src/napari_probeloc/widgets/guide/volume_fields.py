"""These are the set-up's fields for a whole brain or a CT. Front and top are proposed, and the side never is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QLabel

from ...atlas.loading import load_atlas, needs_download
from ...geometry.orientation import Orientation
from ...images.stack import Stack
from ...support import ProbelocError, Progress
from ...workflow.proposal.image_tables import ProposedImages, name_volume_channels, propose_orientation
from ...workflow.proposal.orientation_preview import Thumbnail
from ...workflow.proposal.setup import AXIS_STARTS, UNKNOWN_SIDE, Part, StudyTable
from ..common.controls import Button, Callback, Column, Label, Row, Timer, stack
from ..common.jobs import Jobs
from .fields import QUIET_COLOR, Field, NumberField, Toggles, make_pixmap
from .image_fields import ANATOMY, DYE, SIDE_TIP, UNUSED, ChannelPictures, ImageFields

_MODALITIES = {"twophoton": "2-photon", "lightsheet": "lightsheet", "mri": "MRI", "ct": "CT"}
_SIDES = {"a": "front", "p": "back", "s": "top", "i": "bottom", "l": "left", "r": "right"}
_PAIRS = ("ap", "si", "lr")
_PREVIEW_PIXELS = (300, 200)  # chosen by hand, to leave the questions in view on a laptop
_PAUSE_MS = 900  # chosen by hand, so that a size is not read before it has been typed whole
AtlasChoice = tuple[str, Path | None]


@dataclass(frozen=True)
class _Request:
    """All that a preview rests on."""

    channel: int
    voxel_um: tuple[float, ...]
    atlas: AtlasChoice
    fits_atlas: bool


class VolumeFields(ImageFields):
    def __init__(
        self, images: ProposedImages, changed: Callback, jobs: Jobs, get_atlas: Callable[[], AtlasChoice]
    ) -> None:
        super().__init__(images, changed)
        self._jobs, self._get_atlas, self._stacks, table = jobs, get_atlas, images.source.stacks, images.table
        given = {(table.get(role), table.get(f"{role}_channel")): role for role in (DYE, ANATOMY)}
        roles = [given.get((stack.path, stack.channel), UNUSED) for stack in self._stacks]
        self.channels = ChannelPictures(images, roles, changed, has_one_dye=True)
        if roles == [ANATOMY]:  # there is nothing to choose, and the preview needs the room
            self.channels.hide()
        self.modality = Toggles(_MODALITIES, "How the image was made.", changed)
        self.modality.set_given(table.get("modality"))
        tips = {"spacing": "The spacing of the planes", "height": "A pixel's height", "width": "A pixel's width"}
        self.sizes = [NumberField(f"{tip}, in micrometres.", f"{name}, µm", changed) for name, tip in tips.items()]
        self.sides = [Toggles(_SIDES, SIDE_TIP, partial(self._take_side, axis)) for axis in range(3)]
        self._show_letters(table.get("orientation") or UNKNOWN_SIDE * 3)
        self._found, self._is_turned_by_hand = "", False
        self._requested: _Request | None = None
        self._thumbnail: tuple[Thumbnail, _Request] | None = None
        self._pause = Timer(self, _PAUSE_MS, self._preview_if_ready)
        self.picture, self.legend = QLabel(), Label(style=f"color: {QUIET_COLOR}")
        self.preview = Button("Download the atlas, and preview", "The atlas is downloaded once.", self._read_preview)
        pictures = Field("", self.channels)
        self.fields = {"anatomy": pictures, "dye": pictures, "modality": Field("Scan", self.modality)}
        self.fields["voxel_um"] = Field("Voxel size", Row(*self.sizes))
        rows = (Column(Label(f"{start} is the animal's:"), sides) for start, sides in zip(AXIS_STARTS, self.sides))
        self.fields["orientation"] = Field("", Column(*rows))
        stack(self, *dict.fromkeys(self.fields.values()), self.preview, self.picture, self.legend)

    @property
    def letters(self) -> str:
        return "".join(side.given or UNKNOWN_SIDE for side in self.sides)

    def read_values(self) -> StudyTable:
        dye = None if self.modality.given == "ct" else self._get_stack(DYE)
        values = name_volume_channels(self._get_stack(ANATOMY), dye) | {"modality": self.modality.given}
        return values | {"voxel_um": self.read_checked("voxel_um", self._read_sizes), "orientation": self.letters}

    def read(self) -> Part:
        table, field = super().read(), self.fields["orientation"]
        if self._found and not self._is_turned_by_hand:
            field.explain(field.question, self._found)
        self.preview.setVisible(self._make_request() is not None and needs_download(*self._get_atlas()))
        self._draw()
        self._pause.start()
        return table

    def _get_stack(self, role: str) -> Stack | None:
        return next((self._stacks[number] for number in self.channels.list_channels(role)), None)

    def _read_sizes(self) -> list[float] | None:
        sizes = [size for field in self.sizes if (size := field.read())]
        if 0 < len(sizes) < 3 and not any(field.hasFocus() for field in self.sizes):
            raise ProbelocError("Give all three sizes.")
        return sizes if len(sizes) == 3 else None

    def _show_letters(self, letters: str) -> None:
        for side, letter in zip(self.sides, letters):
            side.set_given(letter)

    def _take_side(self, axis: int) -> None:
        """Two axes cannot lie the same way, so the other one loses its answer."""
        pair = next(pair for pair in _PAIRS if self.letters[axis] in pair)
        clashing = [side for side in self.sides if side is not self.sides[axis] and (side.given or "-") in pair]
        for side in clashing:
            side.set_given(None)
        self._is_turned_by_hand |= pair != "lr"
        self._changed()

    def _make_request(self) -> _Request | None:
        if (anatomy := self._get_stack(ANATOMY)) is None or self.fields["voxel_um"].error:
            return None
        is_typed = any(field.given for field in self.sizes)
        voxel_um = self.read_checked("voxel_um", self._read_sizes) if is_typed else anatomy.voxel_um
        fits_atlas = self.modality.given not in (None, "ct")
        channel = self.channels.list_channels(ANATOMY)[0]
        return _Request(channel, tuple(voxel_um), self._get_atlas(), fits_atlas) if voxel_um else None

    def _preview_if_ready(self) -> None:
        request = self._make_request()
        if request in (None, self._requested) or not self.isVisible() or needs_download(*self._get_atlas()):
            return
        self._pause.start() if self._jobs.busy else self._read_preview()

    def _read_preview(self) -> None:
        if (request := self._make_request()) is None:
            return
        self._requested, earlier = request, self._thumbnail
        is_read = earlier is not None and (earlier[1].channel, earlier[1].atlas) == (request.channel, request.atlas)
        suggests = request.fits_atlas and not self._is_turned_by_hand

        def read(progress: Progress) -> tuple[Thumbnail, tuple[str, str] | None]:
            atlas, report = load_atlas(*request.atlas, progress=progress), partial(progress, "Reading the preview")
            small = earlier[0] if earlier and is_read else Thumbnail.read(self._stacks[request.channel], atlas, report)
            return small, propose_orientation(small, np.array(request.voxel_um), atlas, progress) if suggests else None

        self._jobs.start("Reading the preview", read, lambda found: self._take_preview(request, *found))

    def _take_preview(self, request: _Request, thumbnail: Thumbnail, proposed: tuple[str, str] | None) -> None:
        self._thumbnail = thumbnail, request
        if proposed is not None and not self._is_turned_by_hand and request == self._make_request():
            letters, self._found = proposed
            side = self.letters[letters.index(UNKNOWN_SIDE)]  # It stays only if it was given for that very axis.
            self._show_letters(letters.replace(UNKNOWN_SIDE, side) if side in "lr" else letters)
        self._changed()

    def _draw(self) -> None:
        for widget in (self.picture, self.legend):
            widget.setVisible(self._thumbnail is not None)
        if self._thumbnail is None:
            return
        try:  # the picture looks the same from either side, so it need not wait for that answer
            orientation = Orientation(self.letters.replace(UNKNOWN_SIDE, "l"))
            self.legend.setText("Your image above, and the atlas below. They should lie alike.")
        except ProbelocError:
            orientation = Orientation("asl")
            self.legend.setText(
                "Above, your image as it is stored: a plane, and then two cuts across the planes. The first plane is "
                "at the top of the second picture, and at the left of the third. Below, the atlas."
            )
        thumbnail, request = self._thumbnail
        self.picture.setPixmap(make_pixmap(thumbnail.render(np.array(request.voxel_um), orientation), *_PREVIEW_PIXELS))
