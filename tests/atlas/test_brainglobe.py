import json
import shutil

import fsspec
import numpy as np
import pytest
import zarr

from napari_probeloc import Cancelled, ProbelocError, load_atlas
from napari_probeloc.atlas import brainglobe

NAME = "allen_mouse_100um"


@pytest.fixture
def server(data, monkeypatch):
    """A folder stands in for BrainGlobe's bucket, behind the same file-system interface."""
    store = data / "brainglobe" / "brainglobe-atlasapi"

    def fetch_description(name, directory, version):
        manifest = directory / "brainglobe-atlasapi" / "atlases" / name / "3_0" / "manifest.json"
        if not (store / "atlases" / name).exists():
            raise FileNotFoundError(f"{name} is not a valid atlas name!")
        for file in store.rglob("*.*"):
            if file.is_file():
                target = directory / store.name / file.relative_to(store)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
        return manifest

    monkeypatch.setattr(brainglobe, "_fetch_description", fetch_description)
    monkeypatch.setattr(brainglobe, "_open_remote_store", lambda: fsspec.filesystem("file"))
    monkeypatch.setattr(brainglobe, "_to_remote_path", lambda local, root: str(store.parent / local.relative_to(root)))


def test_our_reading_equals_brainglobes(data):
    from brainglobe_atlasapi import BrainGlobeAtlas

    theirs = BrainGlobeAtlas(NAME, brainglobe_dir=data / "brainglobe", check_latest=False)
    ours = load_atlas(NAME, data / "brainglobe")
    np.testing.assert_array_equal(ours.labels, theirs.annotation)
    np.testing.assert_array_equal(ours.reference(), theirs.template)
    assert {r.id: list(r.path) for r in ours.regions} == {
        s["id"]: s["structure_id_path"] for s in theirs.structures_list
    }


def test_the_remote_layout_mirrors_the_local(tmp_path):
    assert brainglobe._to_remote_path(tmp_path / "brainglobe-atlasapi" / "t" / "c", tmp_path) == "brainglobe/atlas/t/c"


def test_a_download_is_whole_reports_progress_and_survives_a_cancel(server, tmp_path, monkeypatch):
    def cancel(step, fraction):
        if fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        load_atlas(NAME, tmp_path, progress=cancel)
    assert not brainglobe.is_installed(NAME, tmp_path)
    reports = []
    load_atlas(NAME, tmp_path, progress=lambda *report: reports.append(report))
    assert reports[-1] == (f"Downloading {NAME}", 1.0)
    monkeypatch.setattr(brainglobe, "_download_atlas", None)
    assert brainglobe.load_brainglobe(NAME, tmp_path, None, print).reference().max() > 100


def test_an_unknown_name_gets_a_suggestion(server, tmp_path):
    with pytest.raises(ProbelocError, match=r'(?s)could not be downloaded.*Did you mean "allen_mouse_25um"'):
        load_atlas("alen_mouse_25um", tmp_path)


def test_an_asymmetric_atlas_is_flipped_and_has_no_bregma(server, tmp_path):
    symmetric = load_atlas(NAME, tmp_path)
    manifest = next(tmp_path.rglob(f"{NAME}/*/manifest.json"))
    other = manifest.parents[2] / "lopsided_100um" / "3_0" / "manifest.json"
    other.parent.mkdir(parents=True)
    other.write_text(json.dumps(json.loads(manifest.read_text()) | {"symmetric": False}))
    labels = next(tmp_path.rglob("annotations_compressed.ome.zarr"))
    sides = shutil.copytree(labels, labels.with_name("hemispheres.ome.zarr"))
    zarr.open_array(sides / "s2", mode="r+")[:] = np.broadcast_to(
        np.where(np.arange(114) < 50, 2, 1), symmetric.labels.shape
    )
    zarr.open_array(labels / "s2", mode="r+")[60, 40, 20] = 42  # in BrainGlobe, a low index is on the right
    atlas = load_atlas("lopsided_100um", tmp_path)
    assert atlas.region_ids([6000, 4000, 9300]) == 42
    assert atlas.hemispheres([[6000, 4000, 9300], [6000, 4000, 6200]]).tolist() == ["right", "left"]
    assert atlas.bregma_um is None
