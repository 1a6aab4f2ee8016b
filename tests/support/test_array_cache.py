"""The cache of derived arrays may save time, and must never change a result."""

import os
import shutil

import numpy as np
import pytest
import zarr
from helpers.atlas_maker import write_brainglobe_atlas

from napari_probeloc import create_project, load_atlas, open_project
from napari_probeloc.atlas.brainglobe import load_brainglobe
from napari_probeloc.sections.reference import nuclear
from napari_probeloc.sections.reference.atlas_block import AtlasBlock
from napari_probeloc.support import array_cache, silent
from napari_probeloc.support.array_cache import recall_arrays
from napari_probeloc.volumes.reference import Reference
from napari_probeloc.volumes.reference_cache import recall_reference

LABELS = np.arange(8 * 16 * 64, dtype=np.uint32).reshape(8, 16, 64) % 5


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PROBELOC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(array_cache, "_MIN_VOXELS", 0)
    return tmp_path / "cache"


class Doubler:
    calls = 0

    def __call__(self, values):
        def derive():
            self.calls += 1
            return {"doubled": 2 * values}

        doubled = recall_arrays("test", values.size, lambda: [values], derive)["doubled"]
        np.testing.assert_array_equal(doubled, 2 * values, strict=True)
        return doubled


def test_arrays_are_derived_once_for_each_input_and_each_version(monkeypatch):
    double, changed = Doubler(), LABELS.copy()
    changed[3, 3, 3] += 1
    turned = LABELS[..., ::-1], LABELS[..., ::-1].copy(), LABELS.T, LABELS.reshape(16, 8, 64)
    for values in (LABELS, changed, LABELS.view(np.int32), *turned) * 2:
        double(values)
    assert double.calls == 7
    monkeypatch.setattr(array_cache, "digest_source_code", lambda: "a later release")
    double(LABELS)
    assert double.calls == 8


def test_a_change_to_a_recalled_array_stays_in_it_and_out_of_the_cache():
    double = Doubler()
    changed, same = double(LABELS), double(LABELS)
    changed[0] = 99
    double(same)
    assert (double(changed)[0] == 198).all() and (changed[0] == 99).all()
    assert (double(LABELS) == same).all() and double.calls == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:20],
        lambda content: content[:-8],
        lambda content: content[:9000] + bytes(4096) + content[13096:],
        lambda content: content[:-1] + b"\x01",
        lambda content: content.replace(b"[8, 16, 64]", b"[16, 8, 64]"),
        lambda content: content.replace(b"<u4", b"|O8"),
        lambda content: b"[]\n" + content,
    ],
)
def test_a_damaged_entry_is_made_again(cache, damage):
    double = Doubler()
    double(LABELS)
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    double(LABELS)
    double(LABELS)
    assert double.calls == 2


@pytest.mark.parametrize("place", ["off", "a file/cache"])
def test_work_goes_on_without_a_cache(tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PROBELOC_CACHE", place)
    (tmp_path / "a file").touch()
    double = Doubler()
    double(LABELS)
    double(LABELS)
    assert double.calls == 2 and list(tmp_path.iterdir()) == [tmp_path / "a file"]


def test_a_full_cache_drops_its_oldest_entries_and_no_other_file(cache, monkeypatch):
    monkeypatch.setattr(array_cache, "_MAX_FOLDER_BYTES", 2.5 * LABELS.nbytes)
    double = Doubler()
    double(LABELS)
    (cache / "notes.txt").touch()
    for file in cache.iterdir():
        os.utime(file, (0, 0))
    for added in (1, 2, 1, 2):
        double(LABELS + added)
    assert double.calls == 3 and len(list(cache.iterdir())) == 3 and (cache / "notes.txt").exists()


def test_a_changed_atlas_is_read_anew_and_a_project_needs_neither_it_nor_the_cache(tmp_path, cache):
    atlases = tmp_path / "atlases"
    write_brainglobe_atlas(atlases, "tiny", LABELS)
    for name in ("first", "second"):
        create_project(tmp_path / name, "tiny_100um", atlas_dir=atlases).close()
    assert sorted(file.name.split("-")[0] for file in cache.iterdir()) == ["copy", "image", "numbers"]
    (stored,) = atlases.rglob("annotations_compressed.ome.zarr/*/c")
    zarr.open_array(stored.parent)[:] = LABELS[::-1]
    np.testing.assert_array_equal(load_brainglobe("tiny_100um", atlases, None, silent).labels, LABELS[::-1, :, ::-1])
    shutil.rmtree(atlases)
    shutil.rmtree(cache, ignore_errors=True)
    np.testing.assert_array_equal(open_project(tmp_path / "second.probeloc").atlas.labels, LABELS[..., ::-1])


def test_the_recalled_reference_is_the_built_one():
    atlas = load_atlas("synthetic_mouse_80um")
    built, recalled = Reference.from_atlas(atlas), recall_reference(atlas)
    assert recalled.unit_um == built.unit_um
    for ours, theirs in zip(recalled.levels, built.levels, strict=True):
        for name, values in vars(theirs).items():
            np.testing.assert_array_equal(getattr(ours, name), values, strict=True)


def test_the_recalled_nuclear_stain_is_the_predicted_one_in_each_plane(atlas, cache, monkeypatch):
    weights = {(region.id, region.acronym): np.full(len(nuclear.PREDICTORS), 0.1) for region in atlas.regions}
    monkeypatch.setattr(nuclear, "_read_weights", lambda: weights)
    blocks = [AtlasBlock.from_atlas(atlas, plane) for plane in ("coronal", "sagittal")]
    recalled = [nuclear.build_nuclear_reference(atlas, block) for block in blocks]
    assert len(list(cache.glob("nuclear-*"))) == 2
    monkeypatch.setenv("PROBELOC_CACHE", "off")
    for stain, block in zip(recalled, blocks):
        np.testing.assert_array_equal(stain, nuclear.build_nuclear_reference(atlas, block), strict=True)
