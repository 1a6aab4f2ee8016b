"""The public face of a project's sections."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...sections.placement import SectionPlacement
from ...support.errors import problem
from ...support.progress import Progress, silent
from ..insertions import named_tracks
from ..routes.sections import editing as edits
from ..routes.sections import points as tracks
from ..routes.sections import registration as fitting
from ..routes.sections.section_map import SectionMap, section_map
from ..routes.sections.tracing import with_traced_tracks, with_track_through
from ..saved.probe_records import Marker
from ..saved.section_records import Section
from ..state.arguments import checked_arguments
from .parts import TrackedImages


class Sections(TrackedImages):
    """A project's series of sections: `project.sections`.

    A section is named by its file. Pixels are (row, column) in the original image. Like every change to a
    project, each method saves at once and is one step of undo.
    """

    _space = "sections"

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of the series."""
        return tuple(section.name for section in self._slides.series.sections)

    def fit(self, *, progress: Progress = silent) -> None:
        """Mask, level, place and warp the whole series. Pinned sections stay, and guide the others."""
        self._commit(lambda brain: fitting.with_fit(brain, progress), "fit the sections")

    def trace(self, *, progress: Progress = silent) -> None:
        """Propose tracks from the dye, and give them to probes by their planned entries."""
        self._commit(lambda brain: with_traced_tracks(brain.but(rejected_tracks=()), progress), "trace the dye")

    def trace_from(self, name: str, pixel: ArrayLike, *, progress: Progress = silent) -> str:
        """Trace the one track that passes a pixel, through the whole series.

        It follows dye if a dye channel shows any there. Otherwise it follows a line of more or less stain in the
        anatomy, such as a dark tract or a lesion in a Nissl stain. A track that is there already is replaced.

        Parameters
        ----------
        name : str
            The section, which must be placed.
        pixel : array_like
            (row, column) on the track, in the original image.
        progress : callable, optional
            Called with the name of each step and the share of it that is done.

        Returns
        -------
        str
            The track's name.

        Raises
        ------
        ProbelocError
            If the section is not placed, or no line passes the pixel.
        """
        section = self._slides.named(name)
        with checked_arguments():
            at = tracks.stored_points(self._slides, [(name, *np.asarray(pixel, float).reshape(2))])[0, 1:]
        with checked_arguments():
            traced, track = with_track_through(self._brain, section, at, progress)
        self._project._commit(traced, f"trace {track}")
        return track

    def to_atlas(self, name: str, pixels: ArrayLike) -> np.ndarray:
        """Atlas positions of pixels of a placed section."""
        section = self._slides.named(name)
        if section.placement is None:
            raise problem(name, "has no place in the atlas yet.", "Fit the series, or place it.")
        return self._slides.positions(section, np.asarray(pixels, float))

    def level(self, name: str, top: ArrayLike, below: ArrayLike) -> None:
        """Make a section upright, by a pixel at the top of its midline and one further down it."""
        ends = np.array([top, below], float)
        if ends.shape != (2, 2) or not np.linalg.norm(ends[1] - ends[0]) >= 1:
            raise problem(name, "cannot be levelled by one point.", "Give two pixels, apart, on its midline.")
        self._change(
            name, "level", lambda s: edits.levelled(self._slides, s, s.levelling.align_to_midline(*ends), "manual")
        )

    def level_automatically(self, names: Iterable[str] | None = None, *, progress: Progress = silent) -> None:
        """Level by the mirror line. By default, every section that was not levelled by hand."""
        slides = self._slides
        chosen = (
            [s for s in slides.included if s.levelled_by != "manual"] if names is None else [*map(slides.named, names)]
        )
        self._commit(lambda brain: fitting.with_levelling(brain, chosen, progress), "level the sections")

    def rotate(self, name: str, degrees: float) -> None:
        """Turn a section anticlockwise, as it is shown."""

        def turned(section: Section) -> Section:
            angle = section.levelling.angle_deg + (-degrees if section.levelling.mirrored else degrees)
            return edits.levelled(self._slides, section, replace(section.levelling, angle_deg=angle), "manual")

        self._change(name, "rotate", turned)

    def flip(self, name: str | None = None) -> None:
        """Exchange left and right, for the series or for a section that was mounted face down.

        Placements are mirrored, and tracks move to the other hemisphere with no redrawing. One sagittal section
        is turned front to back instead, and must be placed again.
        """
        slides = self._slides
        if name is not None:
            sagittal = slides.series.settings.plane == "sagittal"
            self._change(name, "flip", edits.turned_over if sagittal else lambda s: edits.flipped(slides, s))
        else:
            self._commit(edits.series_on_other_side, "flip the series")

    def crop(self, name: str, box: Sequence[float] | None) -> None:
        """Use only (top, left, bottom, right) of the image; with None, all of it."""
        self._change(name, "crop", lambda section: edits.cropped(section, box))

    def exclude(self, name: str, excluded: bool = True) -> None:
        self._change(name, "exclude" if excluded else "include", lambda section: section.but(excluded=excluded))

    def swap(self, first: str, second: str) -> None:
        """Exchange two sections' places in the series, and so their numbers."""
        a, b = map(self._slides.named, (first, second))
        self._commit(
            lambda brain: edits.with_sections(brain, [a.but(number=b.number), b.but(number=a.number)]), f"swap {first}"
        )

    def set_mask(self, name: str, mask: ArrayLike | None) -> None:
        """Say where the tissue is, by an image of the section's crop at any resolution; with None, find it again."""
        self._change(
            name, "mask", lambda s: edits.with_mask(self._slides, s, None if mask is None else np.asarray(mask))
        )

    def set_channel(
        self,
        channel: int,
        *,
        color: str | None = None,
        limits: Sequence[float] | None = None,
        visible: bool | None = None,
    ) -> None:
        """How a channel is shown, for the whole series. `color` is "#rrggbb"."""
        given = {
            key: value
            for key, value in {"color": color, "limits": limits, "visible": visible}.items()
            if value is not None
        }
        self._commit(lambda brain: edits.with_look(brain, channel, given), f"change how channel {channel} looks")

    def placement(self, name: str) -> SectionPlacement | None:
        return self._slides.named(name).placement

    def place(self, name: str, placement: SectionPlacement, *, keep_warp: bool = True) -> None:
        """Place a section by hand, which pins it."""
        self._change(name, "place", lambda section: edits.placed(section, placement, keep_warp=keep_warp))

    def pin(self, name: str, pinned: bool = True) -> None:
        """A pinned section is a keyframe: fits and interpolation leave it where it is."""
        start = self._slides.starting_placement(self._slides.named(name))
        self._change(
            name,
            "pin" if pinned else "unpin",
            lambda s: s.but(pinned=pinned, placement=start if pinned else s.placement),
        )

    def interpolate(self, first: str, last: str) -> None:
        """Place the sections between two by their numbers, through any that are pinned. Level them first."""
        changed = edits.interpolated(self._slides, self._slides.named(first), self._slides.named(last))
        self._commit(lambda brain: edits.with_sections(brain, changed), f"interpolate from {first} to {last}")

    def warp(self, names: Iterable[str], *, progress: Progress = silent) -> None:
        """Fit placed sections within their planes, in place of their earlier warp and pairs."""
        chosen = [*map(self._slides.named, names)]
        self._commit(lambda brain: fitting.with_warp(brain, chosen, progress), "warp sections")

    def add_pair(self, name: str, pixel: ArrayLike, atlas_shown_at: ArrayLike) -> None:
        """Bend a section so that what the atlas now shows at one pixel lies at another. This pins it."""
        target, shown = np.array([pixel, atlas_shown_at], float)
        self._change(name, "add a pair to", lambda section: edits.with_pair(self._slides, section, target, shown))

    def remove_pair(self, name: str, near: ArrayLike) -> None:
        """Remove the pair whose pixel is nearest to this one."""

        def without(section: Section) -> Section:
            nearest = min(
                section.pairs, key=lambda pair: float(np.linalg.norm(np.subtract(near, pair[:2]))), default=None
            )
            return section.but(pairs=tuple(pair for pair in section.pairs if pair is not nearest))

        self._change(name, "remove a pair from", without)

    def clear_warp(self, name: str) -> None:
        """Remove the automatic warp and every pair."""
        self._change(name, "clear the warp of", lambda section: section.but(warp=None, pairs=(), quality=None))

    def set_track(
        self,
        name: str,
        points: Iterable[tracks.SectionPoint] | None = None,
        *,
        color: str | None = None,
        marker: Marker | None = None,
        shape: Literal["line", "curve", "polyline"] | None = None,
    ) -> None:
        """Make or change a named track, from rows of (section name, row, column). A proposal is thereby accepted."""
        changes: dict[str, object] = {k: v for k, v in {"color": color, "marker": marker, "shape": shape}.items() if v}
        if points is not None:
            changes |= {"space": "sections", "points": tracks.stored_points(self._slides, points).tolist()}
        self._commit(
            lambda brain: named_tracks.with_named_track(brain, name, "sections", **changes), f"set the track {name}"
        )

    @property
    def _slides(self) -> SectionMap:
        return section_map(self._brain)

    def _change(self, name: str, verb: str, change: Callable[[Section], Section]) -> None:
        self._commit(
            lambda brain: edits.with_sections(brain, [change(section_map(brain).named(name))]), f"{verb} {name}"
        )
