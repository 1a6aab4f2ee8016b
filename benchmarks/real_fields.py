"""Real sections placed alone, whole and cropped, against the place that each gets in its whole series."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from common import ATLAS_DIR, DATA

from napari_probeloc import Project, create_project
from napari_probeloc.geometry import affine
from napari_probeloc.project.routes.sections.section_map import get_section_map
from napari_probeloc.project.saved.section_records import Section

CORONAL = {"plane": "coronal", "image_right": "right"}
WRONG_UM, HINT_SPREAD_UM = 400, 250
# The images, their settings, and the sections that are tried.
SERIES = [
    ("GLTa", {"pixel_um": 12.3}, slice(3, 33, 3)),
    ("dyed/axons_no_track/images", {"pixel_um": 20, "anatomy_channel": 1}, slice(3, 24, 3)),
    ("dapi/images", {"pixel_um": 16.573, "ordered": False}, slice(None)),
]
# In micrometres: a field's top and bottom, below the top of the tissue, and its width. Then whether it gets a hint.
FIELDS = {
    "whole": (-2000, 12000, 30000, False),
    "quadrant": (-300, 4200, 4600, False),
    "inside the brain": (1200, 4200, 3000, False),
    "strip": (-300, 5200, 1600, False),
    "strip, with ap_um": (-300, 5200, 1600, True),
}


def trials(series: Project, section: Section, alone: Project, rng: np.random.Generator) -> Iterator[dict]:
    slides = get_section_map(series._brain)
    preview, image = slides.read_preview(section), np.asarray(slides.open_levels(section)[0].array[:])
    pixels = affine.apply(preview.to_pixels, np.argwhere(slides.segment_stain(section, preview).mask)[::20])
    true, middle = slides.pixels_to_atlas(section, pixels), (pixels[:, 1].min() + pixels[:, 1].max()) / 2
    for kind, (top_um, bottom_um, width_um, is_hinted) in FIELDS.items():
        aside_um = rng.choice([-1, 1]) * rng.uniform(1000, 2500)
        box_um = np.array([[top_um, aside_um - width_um / 2], [bottom_um, aside_um + width_um / 2]])
        low, high = np.clip(box_um / section.pixel_um + [pixels[:, 0].min(), middle], 0, section.shape).astype(int)
        seen, file = ((pixels >= low) & (pixels < high)).all(axis=1), alone.path.parent / f"{kind} {section.id}.tif"
        tifffile.imwrite(file, image[:, low[0] : high[0], low[1] : high[1]], imagej=True, metadata={"axes": "CYX"})
        settings = {"pixel_um": section.pixel_um, "anatomy_channel": slides.series.settings.anatomy_channel}
        ap_um = rng.normal(true[seen, 0].mean(), HINT_SPREAD_UM) if is_hinted else None
        alone.set_sections([file], ap_um=ap_um, **settings, **CORONAL).fit()
        error_um = np.median(
            np.linalg.norm(alone.sections.to_atlas(file.name, pixels[seen] - low) - true[seen], axis=1)
        )
        is_right, is_marked = error_um <= WRONG_UM, bool(alone.results().sections["needs_review"][0])
        yield {
            "field": kind,
            "tried": 1,
            "right": is_right,
            "right but marked": is_right and is_marked,
            "wrong and unmarked": not is_right and not is_marked,
        }


if __name__ == "__main__":
    rows, rng = [], np.random.default_rng(0)
    for images, settings, tried in SERIES:
        with (
            tempfile.TemporaryDirectory() as folder,
            create_project(Path(folder, "series"), "allen_mouse_25um", atlas_dir=ATLAS_DIR) as series,
            create_project(Path(folder, "alone"), "allen_mouse_25um", atlas_dir=ATLAS_DIR) as alone,
        ):
            series.set_sections(DATA / "sections" / images, **settings, **CORONAL).fit()
            rows += [
                row
                for section in get_section_map(series._brain).placed[tried]
                for row in trials(series, section, alone, rng)
            ]
    print(pd.DataFrame(rows).groupby("field", sort=False).sum().to_string())
