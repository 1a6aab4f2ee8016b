"""A tiny atlas in BrainGlobe's layout is read and downloaded, with no real data."""

import json
import shutil

import fsspec
import numpy as np
import pytest
import zarr

from napari_probeloc import load_atlas
from napari_probeloc.atlas import brainglobe

LABELS = np.arange(2 * 3 * 6, dtype=np.uint32).reshape(2, 3, 6) % 5
MANIFEST = "brainglobe-atlasapi/atlases/tiny_100um/1_2/manifest.json"


def write_store(folder, symmetric):
    store, manifest = folder / "brainglobe-atlasapi", folder / MANIFEST
    manifest.parent.mkdir(parents=True)
    metadata = {
        "name": "tiny",
        "version": "1.2",
        "resolution": [100] * 3,
        "symmetric": symmetric,
        "coordinate_space": {"name": "tiny"},
        "terminology": {"location": "/parts"},
        "annotation_set": {"location": "/parts", "template": {"location": "/parts"}},
    }
    manifest.write_text(json.dumps(metadata))
    sides = np.broadcast_to([2, 2, 1, 1, 1, 1], LABELS.shape)  # 2 is the right, where BrainGlobe's third axis starts
    level = {"path": "s0", "coordinateTransformations": [{"scale": [0.1] * 3}]}
    for name, values in {"annotations_compressed": LABELS, "template": LABELS * 10, "hemispheres": sides}.items():
        group = zarr.open_group(store / "parts" / f"{name}.ome.zarr", mode="w")
        group.attrs["ome"] = {"multiscales": [{"datasets": [level]}]}
        group.create_array("s0", data=np.array(values))
    (store / "parts" / "terminology.csv").write_text(
        'identifier,name,abbreviation,color_hex_triplet,root_identifier_path\n2,two,T,#0000FF,"[70000, 2]"\n'
    )


@pytest.mark.parametrize("symmetric", [True, False])
def test_only_an_asymmetric_atlas_is_flipped(tmp_path, symmetric):
    write_store(tmp_path, symmetric)
    atlas, expected = load_atlas("tiny_100um", tmp_path), LABELS if symmetric else LABELS[:, :, ::-1]
    np.testing.assert_array_equal([atlas.labels, atlas.reference()], [expected, expected * 10])
    assert atlas.midline_um == (300 if symmetric else 350)
    assert (atlas.version, atlas.bregma_um, atlas.regions["T"].path) == ("1.2", None, (70000, 2))


def test_missing_voxels_are_downloaded(tmp_path, monkeypatch):
    server, local = tmp_path / "server", tmp_path / "local"
    write_store(server, True)
    shutil.copytree(server, local, ignore=shutil.ignore_patterns("c"))
    monkeypatch.setattr(brainglobe, "_fetch_description", lambda *_: local / MANIFEST)
    monkeypatch.setattr(brainglobe, "_open_remote_store", lambda: fsspec.filesystem("file"))
    monkeypatch.setattr(brainglobe, "_to_remote_path", lambda path, root: str(server / path.relative_to(root)))
    assert not brainglobe.is_installed("tiny_100um", local)
    np.testing.assert_array_equal(load_atlas("tiny_100um", local).labels, LABELS)
    assert brainglobe.is_installed("tiny_100um", local)
