"""This module checks the images of a series of sections, and brings them into a project."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from threading import Lock

import numpy as np

from ....atlas.atlas import Atlas
from ....atlas.working import unit_um
from ....geometry import affine
from ....geometry.planes import PLANE_AXES
from ....images.pictures import Picture
from ....images.pyramid_writing import write_picture
from ....sections.placement import Levelling
from ....sections.preprocessing.collection import ImageCollection, describe_skipped_file
from ....sections.preprocessing.masking import find_bounding_box, is_brightfield
from ....sections.preprocessing.preview import Box, Preview
from ....sections.preprocessing.splitting import separate_sections
from ....support import (
    Floats32,
    ProbelocError,
    Problems,
    Progress,
    Report,
    WriteError,
    format_count,
    map_parallel,
    problem,
)
from ....support.fingerprint import digest
from ...saved import ChannelLook, Origin, Section, Series, SeriesSettings
from ...state.brain import Brain
from .depth_hints import check_ap_range
from .editing import mirror_section
from .section_map import SectionMap, open_section_pyramid

_STEP = "Importing the sections"
_RGB = ("#ff0000", "#00ff00", "#0000ff")
_DYE_COLORS = ("#ff00ff", "#00ff00", "#00ffff", "#ffff00", "#ff8000")
_MIN_FIELD = 0.2  # as a share of the atlas's width, chosen by hand: a smaller field shows too little to be placed
_VALUES_AT_ONCE = 80_000_000  # in all the pictures that are imported side by side; chosen by hand, to bound memory
_SIZE_FIX = "Check pixel_um: it is the micrometres across one pixel of these files. Check the atlas too."

_Piece = tuple[Section, float, Floats32]  # a section, its tissue's width in µm, and a coarse sample of its channels


def check_series(images: ImageCollection, settings: SeriesSettings, atlas: Atlas | None) -> None:
    """Refuse settings that are incomplete, or that suit neither the images nor the atlas. All are reported at once."""
    problems, count = Problems(), images.pictures[0].shape[0]
    if settings.plane == "sagittal" and settings.first_section is None:
        fix = 'Add first_section = "left" or "right": the side of the animal at which the series starts.'
        problems.add(problem(images.where, "holds sagittal sections, which do not show their hemisphere.", fix))
    if settings.plane != "sagittal" and settings.image_right is None:
        fix = 'Add image_right = "right" or "left": the animal\'s side on the right of an upright section.'
        problems.add(problem(images.where, "holds sections, which do not show left and right.", fix))
    if max([settings.anatomy_channel or 0, *settings.dye_channels]) >= count:
        fix = f"Choose anatomy_channel and dye_channel from 0 to {count - 1}."
        problems.add(problem(images.where, f"holds images with {format_count(count, 'channel')}.", fix))
    with problems.collect():
        check_ap_range(images.where, settings, atlas)
    sizes = [settings.pixel_um or picture.pixel_um for picture in images.pictures]
    if None in sizes:
        cause = f"has no pixel size, and {images.pictures[sizes.index(None)].name} records none."
        problems.add(problem(images.where, cause, "Add pixel_um: the micrometres across one pixel."))
    elif atlas is not None:
        widest = max(max(picture.shape[1:]) * (size or 0) for picture, size in zip(images.pictures, sizes))
        if not _MIN_FIELD < widest / _measure_plane_width_um(atlas, settings) < (20 if settings.split_slides else 7):
            problems.add(_explain_impossible_size(images.where, "its widest image", widest, atlas, settings))
    problems.raise_any()


def has_same_pixel_sizes(series: Series, images: ImageCollection, settings: SeriesSettings) -> bool:
    """Whether a saved series has the pixel sizes that are now read from its files."""
    sizes_um = {picture.name: settings.pixel_um or picture.pixel_um for picture in images.pictures}
    return all(sizes_um.get(section.image) in (None, section.pixel_um) for section in series.sections)


def _measure_plane_width_um(atlas: Atlas, settings: SeriesSettings) -> float:
    return float(atlas.size_um[PLANE_AXES[settings.plane][1:]].max())


def _explain_impossible_size(
    where: str, what: str, size_um: float, atlas: Atlas, settings: SeriesSettings
) -> ProbelocError:
    whole = _measure_plane_width_um(atlas, settings) / 1000
    cause = f"has a pixel size that makes {what} {size_um / 1000:.3g} mm wide, but {atlas.name} is {whole:.3g} mm wide."
    small = f" A field under {_MIN_FIELD * whole:.2g} mm shows too little to be placed: image more of the section."
    large = "" if settings.split_slides else " If a slide holds several sections, set split_slides."
    return problem(where, cause, _SIZE_FIX + (small if size_um < 1000 * whole else large))


def with_series(
    brain: Brain, images: ImageCollection, settings: SeriesSettings, origin: Origin, progress: Progress
) -> Brain:
    """Import a series. A section that the project has already keeps its id and all that was done to it."""
    check_series(images, settings, brain.atlas)
    brain.store.start_writing()
    sections: list[Section] = []
    notes, widths, previews = list(images.notes), [], []

    for place, pieces in enumerate(_import_pictures(brain, images.pictures, settings, partial(progress, _STEP))):
        if isinstance(pieces, ProbelocError):
            notes.append(describe_skipped_file(pieces))
            continue
        for section, width_um, sample in pieces:
            number = images.numbers[place] if images.numbers and not settings.split_slides else len(sections) + 1
            sections.append(section.but(number=number))
            widths.append(width_um)
            previews.append(sample)
    if not sections:
        raise ProbelocError(*notes or [f"{images.where}: no tissue was found on its slides.\nCheck anatomy_channel."])
    # Only tissue with a whole outline shows its size. A mask that failed says nothing about the pixels.
    known_um, atlas_um = [width for width in widths if width], _measure_plane_width_um(brain.atlas, settings)
    if known_um and not 0.17 < np.percentile(known_um, 90) / atlas_um < 1.5:
        raise _explain_impossible_size(images.where, "its widest section", max(widths), brain.atlas, settings)
    looks = _choose_looks(previews, settings, images.pictures[0].is_rgb)
    series = Series(settings=settings, sections=tuple(sections), looks=looks, notes=tuple(notes), origin=origin)
    return brain.but(series=_merge_with_earlier(series, brain))


def _import_pictures(
    brain: Brain, pictures: Sequence[Picture], settings: SeriesSettings, report: Report
) -> list[list[_Piece] | ProbelocError]:
    """Return the sections on each picture, or the reason why it cannot be read."""
    locks: dict[str, Lock] = {}

    def attempt(picture: Picture, report_within: Report = lambda _: None) -> list[_Piece] | ProbelocError:
        try:
            return _import_picture(brain, picture, settings, report_within, locks)
        except WriteError:
            raise
        except ProbelocError as error:
            return error

    def report_on(place: int, done: float) -> None:
        report((place + done) / len(pictures))

    report(0.0)
    at_once = _VALUES_AT_ONCE // max(math.prod(picture.shape) for picture in pictures)
    if at_once > 1 and not settings.split_slides:
        return map_parallel(attempt, pictures, report, at_once)
    # A large scan is spread over the threads by itself, and takes so long that it must report as it goes.
    return [attempt(picture, partial(report_on, place)) for place, picture in enumerate(pictures)]


def _import_picture(
    brain: Brain, picture: Picture, settings: SeriesSettings, report: Report, locks: dict[str, Lock]
) -> list[_Piece]:
    """Return each section on a picture. `locks` keeps two copies of one file from being converted at the same time."""
    store, pixel_um = brain.store, settings.pixel_um or picture.pixel_um or 0
    sources = tuple(store.record_source(file) for file in picture.files)
    fingerprints = [source.fingerprint for source in sources]
    identity = [*fingerprints, picture.name.partition("#")[2]] if sources else _digest_contents(picture)
    part = [picture.part] if picture.part else []
    pyramid = f"assets/section-{digest(identity, pixel_um, *part)}.ome.zarr"
    report(0.0)
    with locks.setdefault(pyramid, Lock()):
        if not (store.folder / pyramid).exists():
            write_picture(picture, pixel_um, store.folder / pyramid, report)
    levels, unit = open_section_pyramid(store.folder / pyramid), unit_um(brain.atlas)

    def read_preview(crop: Box) -> Preview:
        return Preview.from_pyramid(levels, crop, pixel_um, unit)

    whole, channels = (0, 0, *picture.shape[1:]), (settings.anatomy_channel, settings.dye_channels)
    preview, crops = read_preview(whole), [whole]
    if settings.split_slides:
        widest = _measure_plane_width_um(brain.atlas, settings) / unit
        boxes = separate_sections(preview.select_anatomy(*channels), preview.pixels_per_unit, widest)
        crops = [preview.to_image_box(*box) for box in boxes]
    pieces = []
    for number, crop in enumerate(crops, 1):
        preview = preview if crop == whole else read_preview(_intersect_boxes(crop, whole))
        stain = preview.segment(*channels)
        mask, crop, imaged = stain.mask, _intersect_boxes(crop, whole), find_bounding_box(stain.imaged)
        if stain.imaged[imaged].mean() > 0.999:  # the picture within a border, as in a screenshot
            crop = _intersect_boxes(preview.to_image_box(*imaged), crop)
        pivot = affine.apply(preview.to_pixels, np.argwhere(mask if mask.any() else ~mask).mean(axis=0))
        section = Section(
            id=0,
            name=f"{picture.name}#{number}" if settings.split_slides else picture.name,
            image=picture.name,
            number=0,
            sources=sources,
            pyramid=pyramid,
            shape=picture.shape[1:],
            pixel_um=pixel_um,
            crop=crop,
            levelling=Levelling(tuple(pivot.tolist()), mirrored=settings.image_right == "left"),
        )
        width_pixels = max(side.stop - side.start for side in find_bounding_box(mask)) if stain.is_whole else 0
        pieces.append((section, width_pixels * preview.step_um, preview.channels[:, ::5, ::5].copy()))
    return pieces


def _intersect_boxes(*boxes: Box) -> Box:
    (top, left), (bottom, right) = np.max(boxes, axis=0)[:2].tolist(), np.min(boxes, axis=0)[2:].tolist()
    return top, left, bottom, right


def _digest_contents(picture: Picture) -> object:
    """Identify a picture that has no file, by its shape and some of its rows."""
    with picture.open_tiles() as tiles:
        rows = np.linspace(0, picture.shape[1] - 1, min(picture.shape[1], 256)).astype(int)
        return picture.shape, digest(*(tiles(slice(row, row + 1), slice(None)).tobytes() for row in rows))


def _choose_looks(samples: list[Floats32], settings: SeriesSettings, is_rgb: bool) -> tuple[ChannelLook, ...]:
    """Choose each channel's colour and contrast limits. The anatomy is grey, unless the images are in colour."""
    values = np.concatenate([sample.reshape(len(sample), -1) for sample in samples], axis=1)
    if is_rgb and is_brightfield(samples[0].mean(axis=0)):
        return tuple(ChannelLook(color=color, limits=(0, max(float(values.max()), 1))) for color in _RGB)
    looks, grey = [], _find_grey_channel(settings, len(values))
    for i, channel in enumerate(values):
        low, high = np.percentile(channel, [1, 99.98 if i in settings.dye_channels else 99.7]).tolist()
        color = _RGB[i] if is_rgb else "#ffffff" if i == grey else _DYE_COLORS[(i - (i > grey)) % len(_DYE_COLORS)]
        looks.append(ChannelLook(color=color, limits=(low, max(high, low + 1e-3))))
    return tuple(looks)


def _find_grey_channel(settings: SeriesSettings, count: int) -> int:
    not_dye = next((i for i in range(count) if i not in settings.dye_channels), 0)
    return not_dye if settings.anatomy_channel is None else settings.anatomy_channel


def _carry_over_looks(earlier: Series, series: Series) -> tuple[ChannelLook, ...]:
    """Keep the look of each channel that plays the same part in the same images. Any other could hide the dye."""

    def list_parts(of: Series) -> list[tuple[bool, bool]]:
        grey = _find_grey_channel(of.settings, len(of.looks))
        return [(i == grey, i in of.settings.dye_channels) for i in range(len(of.looks))]

    def identify_images(of: Series) -> set[object]:
        return {tuple(source.fingerprint for source in s.sources) or s.pyramid for s in of.sections}

    if len(earlier.looks) != len(series.looks) or identify_images(earlier).isdisjoint(identify_images(series)):
        return series.looks
    channels = zip(earlier.looks, series.looks, list_parts(earlier), list_parts(series))
    return tuple(old if old_part == new_part else new for old, new, old_part, new_part in channels)


def _merge_with_earlier(series: Series, brain: Brain) -> Series:
    """Give the sections their ids, and carry over the work on those that the project had already."""
    earlier = brain.state.series
    if earlier is None:
        return series.but(sections=tuple(section.but(id=i) for i, section in enumerate(series.sections)))
    known = {section.name: section for section in earlier.sections}
    marked = {point[0] for track in brain.state.tracks if track.space == "sections" for point in track.points}
    next_id = int(max([section.id for section in earlier.sections] + list(marked))) + 1
    before, now = earlier.settings, series.settings
    same_frame = (before.plane, before.pixel_um) == (now.plane, now.pixel_um)
    same_names = set(known) == {section.name for section in series.sections}
    sections = []
    for section in series.sections:
        old = known.get(section.name)
        if old is not None and old.shape == section.shape and same_frame and old.pixel_um == section.pixel_um:
            number = old.number if same_names else section.number  # the user may have swapped some
            sections.append(old.but(sources=section.sources, pyramid=section.pyramid, number=number))
        elif old is not None and old.shape == section.shape:
            sections.append(section.but(id=old.id, crop=old.crop, mask=old.mask, excluded=old.excluded))
        else:
            mirrored = before.image_right == "left" if same_frame else section.levelling.mirrored
            sections.append(section.but(id=next_id, levelling=replace(section.levelling, mirrored=mirrored)))
            next_id += 1
    series = series.but(sections=tuple(sorted(sections, key=lambda section: section.number)), fit=earlier.fit)
    series = series.but(looks=_carry_over_looks(earlier, series))
    if same_frame and (before.image_right, before.first_section) != (now.image_right, now.first_section):
        section_map = SectionMap(brain.store, series, brain.atlas)
        series = series.but(sections=tuple(mirror_section(section_map, section) for section in series.sections))
    return series
