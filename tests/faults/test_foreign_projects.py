"""Someone else's project is data: it runs no code, and leads no write out of its folder."""

import json
import os
import pickle
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from helpers.common import contents
from napari.components import ViewerModel

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError
from napari_probeloc.images.pyramid_writing import write_level

_watchers = []
sys.addaudithook(lambda event, details: [watch(event, details) for watch in _watchers])
CHANGES = ("os.mkdir", "os.remove", "os.rename", "os.rmdir", "os.link", "os.symlink", "os.chmod", "os.truncate")


@contextmanager
def changed_paths():
    """Python's own record of them, which holds for root too, whom no permission stops."""
    found = []

    def watch(event, details):
        is_written = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (is_written or event in CHANGES) and isinstance(details[0], str | Path):
            found.append(Path(details[0]))

    _watchers.append(watch)
    try:
        yield found
    finally:
        _watchers.remove(watch)


class Trap:
    """Unpickling it makes a folder."""

    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def as_pickled_zarr(folder, sprung):
    """The same group in version 2, with pickle as the codec of each array."""
    facts = {file.parent: json.loads(file.read_text()) for file in folder.rglob("zarr.json")}
    shutil.rmtree(folder)
    for place, known in facts.items():
        place.mkdir(parents=True, exist_ok=True)
        (place / ".zattrs").write_text(json.dumps(known["attributes"]))
        if known["node_type"] == "group":
            (place / ".zgroup").write_text('{"zarr_format": 2}')
        else:
            array = {"zarr_format": 2, "shape": known["shape"], "chunks": known["shape"], "dtype": "<u2", "order": "C"}
            array |= {"compressor": {"id": "pickle"}, "filters": None, "fill_value": 0}
            (place / ".zarray").write_text(json.dumps(array))
            (place / "0.0.0").write_bytes(pickle.dumps(Trap(sprung)))


@pytest.mark.parametrize("part", ["assets/atlas-*", "assets/image-*", "assets/probe-*", "../outside.ome.zarr"])
def test_a_pickle_is_never_loaded(project, tmp_path, part):
    image = project.atlas.reference()[::4, ::4, ::4]
    write_level(tmp_path / "outside.ome.zarr", image, np.full(3, 320.0), np.zeros(3))
    project.set_volume(tmp_path / "outside.ome.zarr", dye=image, orientation="asl")
    project.close()
    for place in list(project.path.glob(part)):
        if place.is_dir():
            as_pickled_zarr(place, tmp_path / "sprung")
        else:
            np.savez(place, model=np.array(Trap(tmp_path / "sprung")))
    with pytest.raises(ProbelocError, match="cannot be read"):
        probeloc.add_to_viewer(ViewerModel(), probeloc.open_project(project.path))
    assert not (tmp_path / "sprung").exists()


def test_an_asset_cannot_be_named_outside_the_project(project):
    project.close()
    saved = json.loads((project.path / "project.json").read_text())
    saved["insertions"][0]["probe"] = "../elsewhere.npz"
    (project.path / "project.json").write_text(json.dumps(saved))
    with pytest.raises(ProbelocError, match=r"is damaged at insertions\.0\.probe"):
        probeloc.open_project(project.path)


@pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there.")
@pytest.mark.parametrize("name", ["lock", "undo/000099.json", "assets/image-0.ome.zarr.partial"])
def test_no_write_follows_a_link(project, tmp_path, name):
    project.close()
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes.txt").write_text("kept")
    (project.path / name).unlink(missing_ok=True)
    (project.path / name).symlink_to(tmp_path / "mine")
    with pytest.raises(ProbelocError, match="links that lead out of it"):
        probeloc.open_project(project.path).set_probe("q", "wire")
    assert contents(tmp_path / "mine") == {"notes.txt": b"kept"}


def test_opening_writes_nothing_and_a_run_leaves_its_inputs_alone(demo):
    def ours(paths):
        return [path for path in paths if path.is_relative_to(demo.parent)]

    with changed_paths() as changed:
        probeloc.add_to_viewer(ViewerModel(), probeloc.open_project(demo / "demo.probeloc"))
    assert ours(changed) == []
    for path in [demo / "input", *(demo / "input").rglob("*")]:
        path.chmod(0o555)
    with changed_paths() as changed:
        probeloc.run_study(demo / "input" / "study.toml", demo)
    assert ours(changed) and not [path for path in changed if path.is_relative_to(demo / "input")]
