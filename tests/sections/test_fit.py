import numpy as np
import pytest
import tifffile
from helpers.common import scored_case
from helpers.series_maker import HARD_SERIES, cut_series, errors_um, fitted

from napari_probeloc import create_project, load_atlas
from napari_probeloc.project.routes.sections.section_map import get_section_map


@pytest.fixture(scope="module")
def nissl(data):
    files = load_atlas("allen_ccf", data / "atlas_files" / "allen")
    return files.reference("nissl"), files.voxel_um


@pytest.fixture
def mouse(data, tmp_path):
    with create_project(tmp_path / "p", "allen_mouse_50um", atlas_dir=data / "brainglobe") as project:
        yield project


@pytest.mark.early
def test_the_sections_case(data, tmp_path):
    score = scored_case(data, tmp_path, "sections", 3)
    assert score["point_median"] <= 80 and score["point_p90"] <= 180 and score["track_gap_median"] <= 80
    assert score["tracks_missed"] == score["tracks_false"] == 0 and score["insertion_p90"] < 1000


def test_the_real_sections_case(data, tmp_path):
    score = scored_case(data, tmp_path, "real-sections", 0)
    assert score["point_ap_median"] <= 130 and score["point_ap_p90"] <= 300


@pytest.mark.parametrize(
    "kind", ["any way up, in reverse", "hemisections", "a quarter missing", "uneven", "horizontal", "sagittal"]
)
def test_hard_nissl_series(mouse, nissl, tmp_path, kind):
    errors = fitted(mouse, tmp_path / "s", *HARD_SERIES[kind], image=nissl)
    assert np.median(errors) < 150 and np.median(errors, axis=1).max() < 300
    slides = get_section_map(mouse._brain)
    assert not any(slides.get_warp(section).has_folds for section in slides.placed)


@pytest.mark.slow
def test_a_sagittal_series_lies_on_the_side_that_was_given(tmp_path):
    with create_project(tmp_path / "p", "synthetic_mouse_80um") as project:
        pixel_um, truth = cut_series(tmp_path / "s", project.atlas, [2500, 3300, 4100], plane="sagittal")
        sections = project.set_sections(tmp_path / "s", plane="sagittal", pixel_um=pixel_um, first_section="right")
        sections.fit()
        assert project.results().sections["ml_um"].min() > 7000
        sections.flip()
        assert np.median(errors_um(sections, truth)) < 150


def test_a_macaque(data, tmp_path):
    with create_project(tmp_path / "p", "nmt_macaque", atlas_dir=data / "atlas_files" / "macaque") as project:
        assert np.median(fitted(project, tmp_path / "s", {"depths": np.arange(24000, 50000, 6000)}, {})) < 250


def test_an_atlas_with_labels_only(data, nissl, tmp_path):
    files = (data / "atlas_files" / "allen").as_posix()
    description = f'extends = "allen_ccf"\nlabels = "{files}/annotation_100.nrrd"\n'
    description += f'structures = "{files}/allen_structure_tree.csv"'
    (tmp_path / "labels.toml").write_text(description)
    with create_project(tmp_path / "p", tmp_path / "labels.toml") as project:
        assert project.atlas.reference_names == ()
        assert np.median(fitted(project, tmp_path / "s", *HARD_SERIES["coronal"], image=nissl)) < 150


def test_a_real_fluorescent_section_alone(data, mouse):
    mouse.set_sections(
        [data / "sections" / "single" / "sample_hipp.tif"], plane="coronal", pixel_um=25, image_right="right"
    ).fit()
    assert mouse.results().sections["ap_um"][0] == pytest.approx(7040, abs=300)


@pytest.mark.slow
def test_pinned_sections_stay_and_strangers_and_blanks_come_first(project, tmp_path):
    pixel_um, truth = cut_series(tmp_path / "s", project.atlas, np.arange(4500, 8000, 500))
    stranger = tifffile.imread(tmp_path / "s" / "a_s4.tif")
    stranger[stranger > 60] = np.random.default_rng(0).permutation(stranger[stranger > 60])
    tifffile.imwrite(tmp_path / "s" / "a_s4.tif", stranger)
    tifffile.imwrite(tmp_path / "s" / "a_s5.tif", 0 * stranger)
    sections = project.set_sections(tmp_path / "s", plane="coronal", pixel_um=pixel_um, image_right="right")
    sections.fit()
    sections.pin("a_s1.tif")
    pinned = sections.to_atlas("a_s1.tif", truth["a_s1.tif"][0])
    sections.fit()
    np.testing.assert_array_equal(sections.to_atlas("a_s1.tif", truth["a_s1.tif"][0]), pinned)
    results = project.results()
    assert (
        results.sections["section"][:2].tolist() == ["a_s5.tif", "a_s4.tif"]
        and results.sections["needs_review"].sum() == 2
    )
    assert "2 of 7 sections need a look" in results.warnings[0]
    assert np.median(errors_um(sections, {name: truth[name] for name in ("a_s0.tif", "a_s2.tif", "a_s6.tif")})) < 80
