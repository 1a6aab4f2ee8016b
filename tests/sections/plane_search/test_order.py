"""Series that are short, out of order, face down or only partly imaged."""

import numpy as np
import pytest
import tifffile
from helpers.common import probe_table, write_points, write_study
from helpers.series_maker import cut_series, errors_um
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_probeloc import ProbelocError, create_project, run_study
from napari_probeloc.project.routes.sections.section_map import get_section_map
from napari_probeloc.sections.plane_search.ordering import Spacing, find_best_order

CORONAL = {"plane": "coronal", "image_right": "right"}


@pytest.fixture
def mouse(data, tmp_path):
    with create_project(tmp_path / "p", "allen_mouse_50um", atlas_dir=data / "brainglobe") as project:
        yield project


def series(project, folder, depths, **cutting):
    pixel_um, truth = cut_series(folder / "s", project.atlas, depths, **cutting)
    return {"images": folder / "s", "pixel_um": pixel_um, **CORONAL}, truth


def fit(project, images, **settings):
    project.set_sections(images, **settings).fit()
    return project.results()


def notched(positions, rng):
    return np.hypot(positions[..., 1] - 3200, positions[..., 2] - 1000) > 1100


@given(st.integers(2, 9), st.integers(2, 8), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_order_follows_clear_peaks_in_either_direction(count, step, backwards, even, seed):
    places = 20 + step * np.arange(count)[:: -1 if backwards else 1]
    scores = np.exp(-0.5 * ((np.arange(120) - places[:, None]) / 2) ** 2)
    scores += np.random.default_rng(seed).normal(0, 0.005, scores.shape)
    order = find_best_order(scores, 50, Spacing(np.arange(count), None, even), 50)
    assert order.depth_indices.tolist() == places.tolist() and (order.step_um < 0) == backwards
    np.testing.assert_allclose(order.losses[np.arange(count), places], 0, atol=1e-9)


def test_sections_in_no_order_are_put_in_order_and_share_one_tilt(mouse, tmp_path):
    settings, truth = series(mouse, tmp_path, [7400, 5000, 8600, 6200, 4200, 6800])
    told = fit(mouse, ordered=False, **settings)
    assert np.median(errors_um(mouse.sections, truth), axis=1).max() < 100 and not told.sections["needs_review"].any()
    assert np.ptp(told.sections["tilt_up_deg"]) < 0.5


@pytest.mark.parametrize("evenly_spaced", [True, False])
def test_a_lost_order_is_named(mouse, tmp_path, evenly_spaced):
    settings, truth = series(mouse, tmp_path, [7400, 5000, 8600, 6200, 4200, 6800])
    unaware = fit(mouse, evenly_spaced=evenly_spaced, **settings)
    assert np.median(errors_um(mouse.sections, truth), axis=1).max() < 100
    assert any("a_s4.tif, a_s1.tif, a_s3.tif" in text and "ordered = false" in text for text in unaware.warnings)


def test_one_section_out_of_order_is_placed_by_its_own_match_and_named(mouse, tmp_path):
    settings, truth = series(mouse, tmp_path, [5000, 5300, 5600, 8200, 6200, 6500, 6800])
    results = fit(mouse, **settings)
    assert np.median(errors_um(mouse.sections, truth), axis=1).max() < 100
    assert any("out of order" in text and "a_s3.tif" in text for text in results.warnings)


def test_the_step_of_a_short_series_does_not_collapse(mouse, tmp_path):
    settings, truth = series(mouse, tmp_path, [6000, 6060, 6120])
    ap_um = fit(mouse, **settings).sections.sort_values("number")["ap_um"]
    assert np.diff(ap_um).min() > 20 and np.median(errors_um(mouse.sections, truth)) < 100


def test_a_face_down_section_is_marked_until_it_is_flipped(mouse, tmp_path):
    settings, truth = series(mouse, tmp_path, np.arange(6000, 7500, 300), keep=notched)
    image = tifffile.imread(tmp_path / "s" / "a_s2.tif")
    tifffile.imwrite(tmp_path / "s" / "a_s2.tif", image[:, ::-1])
    pixels, positions = truth["a_s2.tif"]
    truth["a_s2.tif"] = pixels * [1, -1] + [0, image.shape[1] - 1], positions
    marked = fit(mouse, **settings).sections.query("needs_review")
    assert marked["section"].tolist() == ["a_s2.tif"] and "face down, by its notch" in marked["review_reasons"].item()
    mouse.sections.flip("a_s2.tif")
    assert not mouse.results().sections["needs_review"].any()
    assert np.median(errors_um(mouse.sections, truth), axis=1).max() < 100


@pytest.mark.slow
def test_a_study_names_its_face_down_sections_and_its_points_get_a_radius(atlas, tmp_path):
    pixel_um, truth = cut_series(tmp_path / "s", atlas, [6000, 6400, 6800])
    image = tifffile.imread(tmp_path / "s" / "a_s1.tif")
    tifffile.imwrite(tmp_path / "s" / "a_s1.tif", image[:, ::-1])
    pixels, positions = truth["a_s1.tif"]
    rows = [("a_s1.tif", row, image.shape[1] - 1 - column) for row, column in pixels]
    write_points(tmp_path / "marks.csv", rows, ["section", "row", "column"])
    body = f'[sections]\nfolder = "s"\nplane = "coronal"\nimage_right = "right"\npixel_um = {pixel_um}\n'
    body += 'face_down = ["a_s1.tif"]\n[[points]]\nname = "marks"\nfile = "marks.csv"\n' + probe_table()
    points = run_study(write_study(tmp_path, body), tmp_path / "out").points
    errors = np.linalg.norm(points[["ap_um", "dv_um", "ml_um"]] - positions, axis=1)
    assert np.median(errors) < 100 and np.mean(errors < points["radius90_um"]) > 0.85
    assert points["radius90_um"].max() < 400


def cropped(folder, truth, box):
    top, left, bottom, right = box
    for name, (pixels, positions) in truth.items():
        tifffile.imwrite(folder / name, tifffile.imread(folder / name)[top:bottom, left:right])
        seen = ((pixels >= (top, left)) & (pixels < (bottom, right))).all(axis=1)
        truth[name] = pixels[seen] - (top, left), positions[seen]


@pytest.mark.parametrize(
    ("box", "ap_um"), [((20, 40, 200, 215), None), ((30, 140, 290, 205), 7200)], ids=["quadrant", "strip with a hint"]
)
def test_a_partial_field_is_placed_by_its_inner_structure(mouse, tmp_path, box, ap_um):
    settings, truth = series(mouse, tmp_path, [7000, 7100, 7200, 7300])
    cropped(tmp_path / "s", truth, box)
    fit(mouse, ap_um=ap_um, spacing_um=100, **settings)
    for name, (pixels, positions) in truth.items():
        assert np.median(np.linalg.norm(mouse.sections.to_atlas(name, pixels) - positions, axis=1)) < 150


def test_a_rough_position_from_bregma_is_refused(mouse, tmp_path):
    settings, _ = series(mouse, tmp_path, [5000])
    with pytest.raises(ProbelocError, match="not from bregma"):
        mouse.set_sections(settings.pop("images"), ap_um=-1800, **settings)


def test_a_failed_mask_is_not_blamed_on_the_pixel_size(mouse, tmp_path):
    settings, truth = series(mouse, tmp_path, [6000, 6300, 6600, 6900])
    image = tifffile.imread(tmp_path / "s" / "a_s1.tif")
    haze = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 3000, image.shape), 25)
    tifffile.imwrite(tmp_path / "s" / "a_s1.tif", np.clip(100 + haze, 0, None).astype(np.uint16))
    results = fit(mouse, **settings)
    marked = results.sections.query("needs_review")
    assert marked["section"].tolist() == ["a_s1.tif"] and not any("pixel_um" in text for text in results.warnings)
    del truth["a_s1.tif"]
    assert np.median(errors_um(mouse.sections, truth), axis=1).max() < 100


def test_one_click_follows_a_dark_tract(mouse, tmp_path):
    entry, tip = np.array([6900, 900, 3900]), np.array([7300, 4600, 4300])

    def not_in_the_tract(positions, rng):
        share = np.clip((positions - entry) @ (tip - entry) / np.sum((tip - entry) ** 2), 0, 1)
        return np.linalg.norm(positions - entry - share[..., None] * (tip - entry), axis=-1) > 75

    settings, _ = series(mouse, tmp_path, np.arange(6600, 7600, 100), keep=not_in_the_tract)
    fit(mouse, **settings)
    slides, middle = get_section_map(mouse._brain), (entry + tip)[None] / 2
    section = min(slides.placed, key=lambda own: abs(slides.project_positions(own, middle)[1][0]))
    name = mouse.sections.trace_from(section.name, slides.project_positions(section, middle)[0][0])
    found = mouse.results().tracks.set_index("track").loc[name, ["ap_um", "dv_um", "ml_um"]].to_numpy()
    assert np.linalg.norm(np.cross(found - entry, tip - entry), axis=1).max() / np.linalg.norm(tip - entry) < 120
    assert np.linalg.norm(found[-1] - tip) < 200 and np.ptp(found[:, 1]) > 2500
