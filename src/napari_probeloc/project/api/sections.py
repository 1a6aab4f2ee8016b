"""This module defines `Sections`, the public class for a project's series of sections."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...sections.placement import Levelling, SectionPlacement
from ...support import Floats, Progress, problem, silent
from ..insertions import named_tracks
from ..routes.sections import editing, registration
from ..routes.sections.section_map import SectionMap, SectionPoint, get_section_map, parse_section_points
from ..routes.sections.tracing import with_traced_tracks, with_track_through
from ..saved import Marker, Section
from ..state.arguments import validating_arguments
from .parts import TrackedImages


class Sections(TrackedImages):
    """A project's series of sections, which `project.sections` gives.

    A section is named by its file. Pixels are (row, column) in the original image, counted from 0, whatever its crop
    and levelling. Each change is saved at once and is one step of undo. A method raises `ProbelocError` if the project
    has no sections, or none of the name that it is given.

    Examples
    --------
    >>> with probeloc.create_project("mouse12", "allen_mouse_25um") as project:
    ...     sections = project.set_sections("slices", plane="coronal", image_right="right", pixel_um=4, dye_channel=1)
    ...     sections.exclude("brain_s007.tif")
    ...     sections.fit()
    ...     sections.trace()
    ...     project.set_probe("probe00", "NP1000")
    ...     sections.assign_track(sections.track_names[0], "probe00")
    """

    _space = "sections"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the sections, including the excluded ones, in the order of the series."""
        return tuple(section.name for section in self._map.series.sections)

    def fit(self, *, progress: Progress = silent) -> None:
        """Find the tissue on each section, and level, place and warp the whole series.

        Pinned sections stay where they are, and guide the others. Excluded ones are left out. `Results.sections` then
        says which sections need review.

        Parameters
        ----------
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If tissue is found on no section.
        """
        self._edit("fit the sections", registration.with_fit, progress)

    def trace(self, *, progress: Progress = silent) -> None:
        """Propose tracks from the dye, and give them to probes by their planned entries.

        The proposals replace the earlier ones. Tracks that you drew, accepted or anchored stay. An automatic
        alignment stays too, or is made anew if its track has changed. A lone probe takes a lone track without a plan.
        Doubtful lines are listed in `suggested_tracks`.

        Parameters
        ----------
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If the series has no dye channel, or no section is placed.
        """
        self._edit("trace the dye", lambda brain: with_traced_tracks(brain.but(rejected_tracks=()), progress))

    @validating_arguments()
    def trace_from(self, name: str, pixel: ArrayLike, *, progress: Progress = silent) -> str:
        """Trace the one track that passes a pixel, through the whole series.

        It follows dye if a dye channel shows any there. Otherwise it follows a line of more or less stain in the
        anatomy, such as a dark tract or a lesion in a Nissl stain. A track that is there already is replaced.

        Parameters
        ----------
        name : str
            The section, which must be placed.
        pixel : array_like, shape (2,)
            A (row, column) on the track, in the original image.
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Returns
        -------
        str
            The track's name.

        Raises
        ------
        ProbelocError
            If the section is not placed or seems to lie face down, or no line passes the pixel.
        """
        section = self._map.get_section(name)
        row, column = np.asarray(pixel, float).reshape(2)
        checked_pixel = parse_section_points(self._map, [(name, row, column)])[0, 1:]
        traced, track = with_track_through(self._brain, section, checked_pixel, progress)
        self._commit(traced, f"trace {track}")
        return track

    def to_atlas(self, name: str, pixels: ArrayLike) -> Floats:
        """Carry pixels of a placed section into the atlas, through its warp.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        pixels : array_like, shape (n, 2)
            Rows of (row, column) in the original image. They may be fractional.

        Returns
        -------
        numpy.ndarray, shape (n, 3)
            Atlas positions (ap, dv, ml) in µm.

        Raises
        ------
        ProbelocError
            If the section is not placed.
        """
        if (section := self._map.get_section(name)).placement is None:
            raise problem(name, "has no place in the atlas yet.", "Fit the series, or place it.")
        return self._map.pixels_to_atlas(section, np.asarray(pixels, float))

    def level(self, name: str, top: ArrayLike, below: ArrayLike) -> None:
        """Make a section upright by two pixels on its midline. A placed section stays where it is in the atlas.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        top : array_like, shape (2,)
            The (row, column) of the top of the midline.
        below : array_like, shape (2,)
            The (row, column) of a place further down the midline.

        Raises
        ------
        ProbelocError
            If the two are not pixels that lie at least one pixel apart.
        """
        ends = np.array([top, below], float)
        if ends.shape != (2, 2) or not np.linalg.norm(ends[1] - ends[0]) >= 1:
            raise problem(name, "cannot be levelled by one point.", "Give two pixels, apart, on its midline.")
        self._set_levelling(name, "level", self._map.get_section(name).levelling.align_to_midline(*ends))

    def level_automatically(self, names: Iterable[str] | None = None, *, progress: Progress = silent) -> None:
        """Make sections upright by their line of symmetry, or by their long axis if they are sagittal.

        The side that is up now stays up, so `rotate` a section that is upside down. `fit` levels the sections too.

        Parameters
        ----------
        names : iterable of str, optional
            The sections. By default, all that are neither excluded nor levelled by hand.
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.
        """
        not_manual = [section for section in self._map.included if section.levelled_by != "manual"]
        chosen = not_manual if names is None else [*map(self._map.get_section, names)]
        self._edit("level the sections", registration.with_automatic_levelling, chosen, progress)

    def rotate(self, name: str, degrees: float) -> None:
        """Turn a section as it is shown. A placed section stays where it is in the atlas.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        degrees : float
            The further angle, which is anticlockwise if it is positive.
        """
        levelling = self._map.get_section(name).levelling
        angle_deg = levelling.angle_deg + (-degrees if levelling.mirrored else degrees)
        self._set_levelling(name, "rotate", replace(levelling, angle_deg=angle_deg))

    def flip(self, name: str | None = None) -> None:
        """Exchange left and right, for the whole series or for one section that was mounted face down.

        Placements are mirrored, and tracks move to the other hemisphere with no redrawing. A single sagittal section is
        turned front to back instead, and must be placed again.

        Parameters
        ----------
        name : str, optional
            The section. By default the whole series is flipped.
        """
        if name is None:
            self._edit("flip the series", editing.with_mirrored_series)
        elif self._map.series.settings.plane == "sagittal":
            self._change(name, "flip", editing.turn_section_over)
        else:
            self._change(name, "flip", lambda section: editing.flip_section(self._map, section))

    def crop(self, name: str, box: Sequence[float] | None) -> None:
        """Use only part of a section's image. Pixels are still counted in the whole image.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        box : sequence of float or None
            The (top, left, bottom, right) in pixels, which is clipped to the image. None takes the whole image.

        Raises
        ------
        ProbelocError
            If fewer than 8 rows or 8 columns would remain.
        """
        self._change(name, "crop", lambda section: editing.with_crop(section, box))

    def exclude(self, name: str, excluded: bool = True) -> None:
        """Leave a section out of the fit and the tracing, or take it back in. Points on it count only while it is in.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        excluded : bool, default True
            False includes the section again.
        """
        self._change(name, "exclude" if excluded else "include", lambda section: section.but(excluded=excluded))

    def swap(self, first: str, second: str) -> None:
        """Exchange the numbers of two sections, and so their order. Their placements stay until the next `fit`.

        Parameters
        ----------
        first, second : str
            The two sections.
        """
        one, other = map(self._map.get_section, (first, second))
        self._edit(f"swap {first}", editing.with_sections, [one.but(number=other.number), other.but(number=one.number)])

    def set_mask(self, name: str, mask: ArrayLike | None) -> None:
        """Say where the tissue is on a section, for the next fit.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        mask : array_like or None
            A 2D image that covers the section's crop at any resolution, and is not zero on tissue. With None the tissue
            is found automatically again.

        Raises
        ------
        ProbelocError
            If the mask is empty or not 2D.
        """
        array = None if mask is None else np.asarray(mask)
        self._change(name, "mask", lambda section: editing.with_mask(self._map, section, array))

    def set_channel(
        self,
        channel: int,
        *,
        color: str | None = None,
        limits: Sequence[float] | None = None,
        visible: bool | None = None,
    ) -> None:
        """Change how a channel is displayed, for the whole series. What you leave out stays as it is.

        Parameters
        ----------
        channel : int
            The channel, counted from 0.
        color : str, optional
            Its colour, as "#rrggbb".
        limits : sequence of two floats, optional
            The values in the image that show as black and as the full colour.
        visible : bool, optional
            Whether it is shown.

        Raises
        ------
        ProbelocError
            If there is no such channel, the colour is not of that form, or the limits do not rise.
        """
        given = {"color": color, "limits": limits, "visible": visible}
        changes = {key: value for key, value in given.items() if value is not None}
        self._edit(f"change how channel {channel} looks", editing.with_look, channel, changes)

    def placement(self, name: str) -> SectionPlacement | None:
        """Get where a section lies in the atlas.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.

        Returns
        -------
        SectionPlacement or None
            Its placement, or None if it has not been placed.
        """
        return self._map.get_section(name).placement

    def place(self, name: str, placement: SectionPlacement, *, keep_warp: bool = True) -> None:
        """Place a section by hand, which also pins it.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        placement : SectionPlacement
            Where the upright section lies in the atlas.
        keep_warp : bool, default True
            Whether it keeps its warp and its pairs. They were made for the old plane, so give False after a large move.

        Raises
        ------
        ProbelocError
            If a scale is outside 0.1 to 10, or a tilt is beyond 60°.
        """
        self._change(name, "place", lambda section: editing.with_placement(section, placement, keep_warp=keep_warp))

    def pin(self, name: str, pinned: bool = True) -> None:
        """Pin a section, so that `fit` and `interpolate` leave it where it is and are guided by it.

        A section that is not placed yet takes the placement of the nearest one that is, or else the middle of the
        atlas.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        pinned : bool, default True
            False unpins the section.
        """
        placement = self._map.get_starting_placement(self._map.get_section(name)) if pinned else self.placement(name)
        self._change(name, "pin" if pinned else "unpin", lambda old: old.but(pinned=pinned, placement=placement))

    def interpolate(self, first: str, last: str) -> None:
        """Place the sections between two placed ones, in proportion to their numbers.

        Pinned sections between them stay, and serve as further fixed points. The others lose their warps. Level the
        sections first, since a placement is that of the upright section.

        Parameters
        ----------
        first, last : str
            The two sections, in either order.

        Raises
        ------
        ProbelocError
            If they are the same section, or either is not placed.
        """
        changed = editing.interpolate_sections(self._map, self._map.get_section(first), self._map.get_section(last))
        self._edit(f"interpolate from {first} to {last}", editing.with_sections, changed)

    def warp(self, names: Iterable[str], *, progress: Progress = silent) -> None:
        """Fit placed sections to the atlas within their planes, in place of their earlier warps and pairs.

        Parameters
        ----------
        names : iterable of str
            The sections.
        progress : callable, optional
            Called with the name of each step and the share of it that is done, from 0 to 1. It may raise `Cancelled`.

        Raises
        ------
        ProbelocError
            If one of them is not placed, or no tissue is found on it.
        """
        self._edit("warp sections", registration.with_warp, [*map(self._map.get_section, names)], progress)

    def add_pair(self, name: str, pixel: ArrayLike, atlas_shown_at: ArrayLike) -> None:
        """Correct a section's warp by a pair of matching points, which also pins the section.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        pixel : array_like, shape (2,)
            The (row, column) of a feature in the image. An earlier pair within one pixel of it is replaced.
        atlas_shown_at : array_like, shape (2,)
            The (row, column) at which the atlas now shows that feature.

        Raises
        ------
        ProbelocError
            If the pair would fold the section over itself.
        """
        target, shown = np.array([pixel, atlas_shown_at], float)
        self._change(name, "add a pair to", lambda section: editing.with_pair(self._map, section, target, shown))

    def remove_pair(self, name: str, near: ArrayLike) -> None:
        """Remove the pair that is nearest to a pixel. A section with no pairs stays as it is.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        near : array_like, shape (2,)
            The (row, column) in the original image.
        """
        pairs = self._map.get_section(name).pairs
        nearest = min(pairs, key=lambda pair: float(np.linalg.norm(np.subtract(near, pair[:2]))), default=None)
        others = tuple(pair for pair in pairs if pair is not nearest)
        self._change(name, "remove a pair from", lambda section: section.but(pairs=others))

    def clear_warp(self, name: str) -> None:
        """Remove a section's automatic warp and all its pairs. Its placement stays.

        Parameters
        ----------
        name : str
            The section, as it is listed in `names`.
        """
        self._change(name, "clear the warp of", lambda section: section.but(warp=None, pairs=(), quality=None))

    def set_track(
        self,
        name: str,
        points: Iterable[SectionPoint] | None = None,
        *,
        color: str | None = None,
        marker: Marker | None = None,
        shape: Literal["line", "curve", "polyline"] | None = None,
    ) -> None:
        """Make or change a named track. A proposal is thereby accepted, and what you leave out stays as it is.

        `assign_track` gives the track to a probe.

        Parameters
        ----------
        name : str
            The track's name. A new name makes a new track.
        points : iterable of (str, float, float), optional
            Rows of (section name, row, column), in any order. They replace the track's points.
        color : str, optional
            Its colour, as "#rrggbb".
        marker : {"disc", "square", "diamond", "triangle_up", "cross", "x", "star"}, optional
            The symbol that its points are drawn with.
        shape : {"line", "curve", "polyline"}, optional
            Whether to fit a straight line, fit a smooth curve, or join the points in order. A new track is a line.

        Raises
        ------
        ProbelocError
            If the name is empty, a point lies far outside its image, a value is not valid, or the probe's anchors would
            cross on the new track.
        """
        changes: dict[str, object] = {k: v for k, v in {"color": color, "marker": marker, "shape": shape}.items() if v}
        if points is not None:
            changes |= {"space": "sections", "points": parse_section_points(self._map, points).tolist()}
        self._edit(f"set the track {name}", named_tracks.with_named_track, name, "sections", **changes)

    @property
    def _map(self) -> SectionMap:
        return get_section_map(self._brain)

    def _set_levelling(self, name: str, verb: str, levelling: Levelling) -> None:
        self._change(name, verb, lambda section: editing.with_levelling(self._map, section, levelling, "manual"))

    def _change(self, name: str, verb: str, change: Callable[[Section], Section]) -> None:
        self._edit(f"{verb} {name}", lambda brain: editing.with_sections(brain, [change(self._map.get_section(name))]))
