import re

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree

from napari_probeloc import open_project
from napari_probeloc.tracks.linking import link
from napari_probeloc.tracks.matching import match_entries


def line(start, stop, rng):
    return np.linspace(start, stop, 160) + rng.normal(0, 20, (160, 3))


def linked(spots, seen=lambda positions: np.ones(positions.shape[:-1], bool)):
    return [spots[found.members] for found in link(spots, np.ones(len(spots)), seen, 50, lambda _: None)]


@pytest.mark.parametrize("seed", range(3))
def test_close_and_broken_tracks_are_found_among_specks_and_a_glowing_wall(seed):
    rng = np.random.default_rng(seed)
    first, second = (line([7000, 1000, ml], [7400, 5000, ml + 300], rng) for ml in (4000, 4330))
    first = np.delete(first, slice(60, 80), axis=0)
    specks = np.repeat(rng.uniform([5000, 500, 1000], [9000, 7000, 10000], (120, 3)), 6, axis=0) + rng.normal(
        0, 30, (720, 3)
    )
    wall = rng.uniform([6000, 2000, 7500], [8000, 4000, 7520], (900, 3))
    found = linked(np.vstack([first, second, specks, wall]))
    assert len(found) == 2
    for true in (first, second):
        assert max(np.mean(KDTree(track).query(true)[0] < 1) for track in found) > 0.95


@pytest.mark.parametrize(("mls", "spread"), [((4000, 4250, 4500, 4750), 0), ((4000,), 90)])
def test_four_shanks_are_four_tracks_and_a_broad_stain_is_one(mls, spread):
    rng = np.random.default_rng(0)
    spots = np.vstack([line([7000, 1000, ml], [7400, 5000, ml], rng) for ml in mls for _ in range(3)])
    assert len(linked(spots + rng.normal(0, spread, spots.shape))) == len(mls)


def test_a_track_is_followed_across_the_gaps_between_thin_sections():
    spots = line([6000, 1000, 4000], [7600, 5000, 4300], np.random.default_rng(0))

    def seen(positions):
        return positions[..., 0] % 300 < 110

    found = linked(spots[seen(spots)], seen)
    assert len(found) == 1 and len(found[0]) == seen(spots).sum()


def test_matching_is_global_and_says_when_it_is_close():
    found = np.array([[0, 500], [0, 1200], [5000, 0]])
    assert match_entries(np.array([[0, 750], [0, 200], [-4000, 0]]), found, 1100) == [(0, 1, False), (1, 0, False)]
    assert match_entries(np.array([[0, 840]]), found, 1100) == [(0, 0, True)]


def test_the_sections_demo_places_both_probes_with_no_click(sections_demo_run):
    assert int(re.search(r"median (\d+)", (sections_demo_run / "printed.txt").read_text(errors="replace"))[1]) < 120
    insertions = pd.read_csv(sections_demo_run / "insertions.csv")
    assert insertions["hemisphere"].tolist() == ["left", "right"]
    assert set(insertions["depth_from"]) == {"automatic"} and insertions["radius90_um"].max() < 450
    assert all(own.startswith("its recording fixes") for own in insertions["review_reasons"].dropna())


def test_two_dyes_stay_apart_and_bright_edges_and_bleed_through_make_no_track(sections_demo):
    for file in (sections_demo / "input" / "sections").iterdir():
        anatomy, dye = tifffile.imread(file)
        left, tissue = np.arange(dye.shape[1]) < dye.shape[1] / 2, ndimage.gaussian_filter(anatomy, 1) > 50
        rim = 300 * (
            ndimage.binary_fill_holes(tissue) & ~ndimage.binary_erosion(ndimage.binary_fill_holes(tissue), iterations=3)
        )
        plain = np.random.default_rng(0).poisson(8 + 0.1 * anatomy)
        channels = [
            anatomy,
            np.where(left, dye, plain) + rim,
            np.where(left, plain + 0.3 * (dye - plain.astype(int)), dye),
        ]
        tifffile.imwrite(file, np.clip(channels, 0, None).astype(np.uint16), imagej=True, metadata={"axes": "CYX"})
    with open_project(sections_demo / "demo.probeloc") as project:
        settings = {"plane": "coronal", "pixel_um": 25, "image_right": "right", "anatomy_channel": 0}
        project.set_sections(sections_demo / "input" / "sections", dye_channel=[1, 2], **settings).trace()
        assert len(project.sections.track_names) == 2
        assert project.results().insertions["hemisphere"].tolist() == ["left", "right"]
