"""Sections and dye as real labs made them."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers.common import XYZ, acceptance, probe_table
from PIL import Image
from scipy.spatial import KDTree

from napari_probeloc import ProbelocError, create_project, open_project, run_study
from napari_probeloc.project.routes.sections.section_map import get_section_map

CORONAL = {"plane": "coronal", "image_right": "right"}
DAPI_PIXEL_UM = 16.573


def figures_of(script, *arguments):
    printed = acceptance(script, *arguments)
    return json.loads(printed[printed.rindex("{") :])


@pytest.mark.early
def test_real_dye(data):
    figures = figures_of("real_dye.py")
    assert figures["tracks"] == 14 and figures["missed"] <= 3 and figures["false"] <= 2
    assert figures["wrong_planes"] == figures["probes_silently_wrong"] == 0


def test_real_dapi(data):
    figures = figures_of("real_dapi.py")
    assert figures["unaware_silently_wrong"] == figures["face_down_missed"] == 0
    assert figures["median"] <= 250 and figures["worst_section"] <= 350


@pytest.mark.early
def test_series_of_real_tissue_with_several_flaws_at_once(data):
    figures = figures_of("lab_series.py", "short", "field", "swapped", "--with", "padded", "jpeg")
    assert figures["point_median_worst_series"] <= 150 and figures["sections_silently_wrong"] == 0
    assert figures["false_alarms_percent"] <= 10 and 80 <= figures["within_radius90_percent"] <= 98
    assert figures["tracks_missed_percent"] <= 8 and figures["tracks_false_per_series"] <= 0.3


@pytest.mark.parametrize("name", ["brain_s1.png", "brain_s2.png", "brain_s3.png"])
def test_a_dapi_section_alone_lands_in_the_hippocampus(data, real, name):
    folder = data / "sections" / "dapi"
    real.set_sections([folder / "images" / name], pixel_um=DAPI_PIXEL_UM, **CORONAL).fit()
    points = pd.read_csv(folder / "reference.csv").query("section == @name")
    found = real.sections.to_atlas(name, points[["row", "column"]])
    assert np.median(np.abs(found[:, 0] - points["ap_um"])) < 300
    assert get_section_map(real._brain).series.fit.contrast == "nuclear stain"


def test_the_dapi_series_lost_order_is_named(data, real):
    real.set_sections(data / "sections/dapi/images", pixel_um=DAPI_PIXEL_UM, evenly_spaced=False, **CORONAL).fit()
    assert any("ordered = false" in warning for warning in real.results().warnings)


@pytest.mark.parametrize("number", ["034", "079", "124"])
def test_a_narrow_strip_of_a_real_section_is_right_or_marked(data, real, tmp_path, number):
    (file,) = (data / "sections" / "GLTa").glob(f"*s{number}.png")
    real.set_sections([file], pixel_um=12.3, **CORONAL).fit()
    pixels = np.array([(row, 395) for row in range(200, 400, 20)])
    true = real.sections.to_atlas(file.name, pixels)
    Image.open(file).convert("RGB").crop((330, 0, 460, 480)).save(tmp_path / "strip_s1.png")
    real.set_sections([tmp_path / "strip_s1.png"], pixel_um=12.3, **CORONAL).fit()
    error_um = np.median(np.linalg.norm(real.sections.to_atlas("strip_s1.png", pixels - [0, 330]) - true, axis=1))
    assert error_um < 400 or real.results().sections["needs_review"].all()


def test_an_unevenly_lit_slide_is_split_into_its_sections(data, real):
    sections = real.set_sections(data / "sections" / "uneven_slide", pixel_um=45, split_slides=True, **CORONAL)
    sizes_mm = (
        np.array([np.subtract(own.crop[2:], own.crop[:2]) for own in get_section_map(real._brain).included]) * 0.045
    )
    assert len(sections.names) == 18 and sizes_mm.min() > 3 and sizes_mm.max() < 12


@pytest.fixture(scope="session")
def two_probes(data, made_once):
    """The set with two thick tracks, and two rough plans."""

    def make(folder):
        shutil.copytree(data / "sections/dyed/two_thick_tracks", folder / "in", copy_function=shutil.copyfile)
        study = folder / "in" / "study.toml"
        text = study.read_text().replace(probe_table().replace("'", '"').lstrip(), "")
        for name, anterior, right in (("lateral", 2100, -1200), ("medial", 2400, -500)):
            text += probe_table(name) + f"planned_entry_um = {{ anterior = {anterior}, right = {right} }}\n"
        (folder / "study.toml").write_text(text.replace('"images"', '"in/images"').replace('"dye.csv', '"in/dye.csv'))
        run_study(folder / "study.toml", folder / "out", atlas_dir=data / "brainglobe")

    return made_once("two_probes", make)


def test_two_planned_probes_each_get_their_own_thick_track(two_probes):
    sites, points = (pd.read_csv(two_probes / "out" / f"{name}.csv") for name in ("sites", "points"))
    clicks = pd.read_csv(two_probes / "in" / "dye.csv")[["track"]].join(points[XYZ]).groupby("track")
    medial, lateral = sorted((rows[XYZ] for _, rows in clicks), key=lambda rows: -rows["ml_um"].mean())
    for name, own, other in (("medial", medial, lateral), ("lateral", lateral, medial)):
        shank = KDTree(sites[sites["probe"] == name][XYZ])
        assert np.median(shank.query(own)[0]) < min(250, 0.6 * np.median(shank.query(other)[0]))
    assert sites["radius90_um"].min() >= points["radius90_um"].min() > 100


def test_one_click_traces_a_real_track_through_the_series(data, two_probes, tmp_path):
    folder = shutil.copytree(two_probes / "out", tmp_path / "out")
    with open_project(next(folder.glob("*.probeloc")), atlas_dir=data / "brainglobe") as project:
        sections, automatic = project.sections, project.results().sites.query("probe == 'lateral'")[XYZ]
        longest = max(project._brain.state.tracks, key=lambda track: len(track.points))
        section_id, *pixel = longest.points[len(longest.points) // 2]
        name = next(own.name for own in get_section_map(project._brain).placed if own.id == section_id)
        for track in sections.track_names:
            sections.remove_track(track)
        with pytest.raises(ProbelocError, match="no line of dye"):
            sections.trace_from(name, [2, 2])
        sections.assign_track(sections.trace_from(name, np.add(pixel, 3)), "lateral")
        clicked = project.results().sites.query("probe == 'lateral'")[XYZ]
        assert np.median(KDTree(automatic).query(clicked)[0]) < 120


def test_the_rat_series_runs_front_to_back_and_its_scraps_are_marked(data, tmp_path):
    with create_project(tmp_path / "p", "waxholm_rat", atlas_dir=data / "atlas_files" / "rat") as project:
        project.set_sections(data / "sections/rat/images", pixel_um=29.977, evenly_spaced=False, **CORONAL).fit()
        table = project.results().sections.sort_values("number")
    assert (np.diff(table["ap_um"][3:]) > 0).all() and np.ptp(table["ap_um"][3:]) > 12_000
    assert table["needs_review"][:3].sum() >= 2
