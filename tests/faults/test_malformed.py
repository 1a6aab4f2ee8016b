"""Seeded damage to each kind of file: a reader returns, or raises our own error."""

import gzip
import json
import os
import re
import shutil
import struct
import subprocess
import sys
import warnings
from functools import partial

import h5py
import numpy as np
import pytest
import SimpleITK as sitk
import zarr
from helpers.common import LEFT_TRACK, SYNTHETIC, probe_table, write_points, write_study
from helpers.mat_maker import write_mat
from helpers.recording_maker import write_kilosort
from scipy.io import savemat

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError
from napari_probeloc.atlas.structures import read_structures
from napari_probeloc.ephys.events import read_events
from napari_probeloc.ephys.reading import read_recording
from napari_probeloc.ephys.recording import ReaderOptions
from napari_probeloc.exchange.foreign.tracks import check_and_orient_marks, identify_file, read_one_track
from napari_probeloc.exchange.marks import TrackFileHints, read_anchor_table, read_ibl_alignment
from napari_probeloc.images.stack_files import open_stack
from napari_probeloc.project.routes.sections.quicknii import read_anchored_series
from napari_probeloc.project.routes.volume.brainreg import Brainreg
from napari_probeloc.project.saved.store import Store
from napari_probeloc.support import array_files
from napari_probeloc.support.progress import silent
from napari_probeloc.workflow.study import read_study

ROUNDS = int(os.environ.get("PROBELOC_FUZZ_ROUNDS", 40))
ODD = [b"", b"-1", b"0", b"1e999", b"nan", b"9" * 30, b"null", b"[]", b"{}", b'"x"', b"true", b"1.5", b"\xff", b"[[1]]"]
TOKEN = re.compile(rb'-?\d+\.?\d*|"[^"\n]*"|[A-Za-z_]+')
NP1 = probeloc.read_probe("NP1000")


def damaged(content, rng):
    """Mostly near the start, where headers are."""
    at = int(rng.integers(min(len(content), rng.choice([100, 600, len(content)]))))
    token = TOKEN.search(content, at) or TOKEN.search(content)
    return [
        content[:at],
        content[:at] + rng.bytes(rng.integers(1, 4)) + content[at + 2 :],
        content[:at] + content[at + rng.integers(1, 40) :],
        *[content[: token.start()] + ODD[rng.integers(len(ODD))] + content[token.end() :]] * 4,
    ][rng.integers(7)]


def survives(file, read):
    file.chmod(0o644)
    content, refused = file.read_bytes(), 0
    read(file)
    for seed in range(ROUNDS):
        file.write_bytes(damaged(content, np.random.default_rng(seed)))
        try:
            with warnings.catch_warnings(action="ignore"):
                read(file)
        except ProbelocError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}: {error!r}") from error
    file.write_bytes(content)
    return refused


def track(file):
    identify_file(file)
    marks = read_one_track(file, TrackFileHints("coronal", None, "allen_mouse_50um"), None)
    check_and_orient_marks(file, marks.but(made_in=None), probeloc.load_atlas(SYNTHETIC))


REAL = {
    "ephys/spikeglx/NP2_4_shanks.imec0.ap.meta": probeloc.read_probe,
    "ephys/spikeglx/phase3a.imec.ap.meta": probeloc.read_probe,
    "ephys/imro/test_multi_shank.imro": probeloc.read_channel_map,
    "ephys/openephys/OE_Neuropix-PXI/settings.xml": probeloc.read_probe,
    "ephys/ibl_alignments/b749446c/xyz_picks.json": track,
    "ephys/ibl_alignments/b749446c/prev_alignments.json": lambda file: read_ibl_alignment(file, None, NP1),
    "formats/tracks/2019-12-04_KS014_001_probe00_pts.csv": track,
    "formats/tracks/brainglobe_probe_2_RSP.npy": track,
    "formats/brainglobe_segmentation/segmentation/atlas_space/tracks/test_track.points": track,
    "formats/brainglobe_segmentation/brainreg.json": lambda file: Brainreg.from_path(file).grid_um,
    "formats/bigwarp/mr_landmarks_p2p2p4-111.csv": partial(probeloc.read_bigwarp, voxel_um=(1, 1, 1)),
    "formats/quicknii/PyNutil_test.waln": lambda file: [
        own.compute_warp((9, 9)) for own in read_anchored_series(file).sections[:1]
    ],
    "formats/quicknii/deepslice_2022_style.xml": read_anchored_series,
    "sections/GLTa/GLTa.csv": read_anchored_series,
    "atlas_files/rat/WHS_SD_v4_labels.txt": lambda file: read_structures(file, {}),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, tmp_path, name):
    assert survives(shutil.copyfile(data / name, tmp_path / (data / name).name), REAL[name]) > 0


def test_tables_studies_and_descriptions(tmp_path):
    assert survives(write_points(tmp_path / "t.csv", LEFT_TRACK), track)
    assert survives(
        write_points(tmp_path / "a.csv", [[0, 1], [900, 950]], ["y_um", "along_track_um"]), read_anchor_table
    )
    assert survives(
        write_points(tmp_path / "e.csv", [[1, 2], [3, 4]], ["onset_s", "x"]), partial(read_events, name=None)
    )
    probe = (
        probe_table(track="t.csv", anchors="a.csv", roll_deg=3, target="sTH")
        + "plan = { target = 'sTH', side = 'left' }"
    )
    study = write_study(tmp_path, f"in_vivo = [1, 1, 1]\n{probe}\n[[points]]\nname = 'x'\nfile = 't.csv'")
    assert survives(study, lambda file: SYNTHETIC in file.read_text("latin-1") and read_study(file, tmp_path, silent))
    np.save(tmp_path / "labels.npy", np.arange(512).reshape(8, 8, 8) % 3)
    (tmp_path / "s.csv").write_text("id,acronym,name,parent_id\n1,a,A,\n2,b,B,1\n")
    keys = 'labels = "labels.npy"\nstructures = "s.csv"\norientation = "asl"\nvoxel_um = [50, 50, 50]\n'
    (tmp_path / "atlas.toml").write_text(keys + "bregma_um = [1, 2, 3]")
    for name in ("atlas.toml", "s.csv"):
        assert survives(tmp_path / name, lambda _: probeloc.load_atlas(tmp_path / "atlas.toml"))


@pytest.mark.parametrize("name", ["v.nii", "v.nrrd"])
def test_volume_headers(tmp_path, name):
    sitk.WriteImage(sitk.GetImageFromArray(np.ones((5, 6, 7), np.int16)), tmp_path / name)
    assert survives(tmp_path / name, lambda file: open_stack(file).read(0, 2))


@pytest.mark.parametrize("name", ["params.py", "channel_map.npy", "spike_templates.npy", "cluster_group.tsv"])
def test_a_sorters_folder(tmp_path, name):
    write_kilosort(tmp_path, NP1, [100, 900], count=200)
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tmua\n")
    assert survives(tmp_path / name, lambda _: read_recording(tmp_path, ReaderOptions())) or name == "params.py"


def test_a_project_file(project):
    project.set_anchors("p", [probeloc.Anchor(0, 200), probeloc.Anchor(900, 1200)])
    project.close()
    atlas = project.atlas

    def opened(file):
        return probeloc.Project(Store(file.parent), None, atlas).results()

    assert survives(project.path / "project.json", opened)


def test_matlab_files_of_the_wrong_build(tmp_path):
    odd = [1, "x", [], [[1, "x"]], {"a": 1}, np.zeros((2, 2)), np.full((4, 3), np.nan)]
    fields = {"sProbeCoords": "cellPoints", "sSliceData": "Track", "probe_ccf": "points", "pointList": "pointList"}
    for variable, field in fields.items():
        for value in odd:
            with pytest.raises(ProbelocError):
                track(write_mat(tmp_path / "t.mat", "7", **{variable: {field: value}}))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
def test_claims_of_a_petabyte_and_deep_nesting_are_refused_under_a_cap(project, tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(np.ones((5, 6, 7))), tmp_path / "v.nii")
    header = bytearray((tmp_path / "v.nii").read_bytes())
    struct.pack_into("<3h", header, 42, *[32767] * 3)
    (tmp_path / "v.nii.gz").write_bytes(gzip.compress(header))
    (tmp_path / "v.nrrd").write_text("NRRD0004\ntype: double\nsizes: 60000 60000 60000\nencoding: gzip\n\nx")
    group = zarr.open_group(tmp_path / "v.zarr")
    group.create_array("0", shape=(150_000, 60_000, 60_000), dtype="u2", chunks=(64,) * 3)
    group.attrs["multiscales"] = [{"axes": list("zyx"), "datasets": [{"path": "0"}]}]
    with (tmp_path / "t.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**14, 3)})
    with h5py.File(write_mat(tmp_path / "t.mat", "7.3", probe_ccf=1.0), "r+") as file:
        file.create_dataset("huge", (10**5,) * 3, "f8", chunks=(8,) * 3).attrs["MATLAB_class"] = np.bytes_("double")
    (tmp_path / "t.json").write_text("[" * 200_000)
    (tmp_path / "s.toml").write_text("a = " + "[" * 200_000)
    project.close()
    facts = next(project.path.glob("assets/atlas*/numbers/zarr.json"))
    facts.write_text(json.dumps(json.loads(facts.read_text()) | {"shape": [10**5] * 3}))
    calls = [
        f"own.set_volume('v.{ending}', orientation='asl', voxel_um=[0.2] * 3)" for ending in ("nii.gz", "nrrd", "zarr")
    ]
    calls += [f"p.import_track(own, 'p', 't.{ending}')" for ending in ("npy", "json", "mat")]
    calls += ["p.run_study('s.toml', 'out')", "p.open_project('brain.probeloc')"]
    script = (
        f"import resource, sys, pytest, napari_probeloc as p\nown = p.create_project('own', '{SYNTHETIC}')\n"
        "own.set_probe('p', 'wire')\nused = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)\n"
        "resource.setrlimit(resource.RLIMIT_CPU, (60, 60))\nfor call in sys.argv[1:]:\n"
        "    assert 'allocate' not in str(pytest.raises(p.ProbelocError, eval, call, globals()).value), call"
    )
    done = subprocess.run([sys.executable, "-c", script, *calls], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_zipped_matlab_file_is_judged_by_its_unpacked_size(tmp_path, monkeypatch):
    savemat(tmp_path / "e.mat", {"onsets": np.zeros(10**5), "offsets": np.zeros(10**5)}, do_compression=True)
    assert len(read_events(tmp_path / "e.mat", "onsets")) == 10**5
    monkeypatch.setattr(array_files, "MAX_MAT_BYTES", 1.5e6)
    with pytest.raises(ProbelocError, match="claims"):
        read_events(tmp_path / "e.mat", "onsets")
