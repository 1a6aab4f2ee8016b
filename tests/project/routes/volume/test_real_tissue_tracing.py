"""Tracing among the vessels, seams and bright spots of the real two-photon brain."""

import shutil

import numpy as np
import pytest
import tifffile
from scipy.spatial import KDTree

import napari_probeloc as probeloc

VOXEL_UM, CEILING = np.array([50, 40, 40]), 4095
# The entry's (ap, ml), the dye's standard deviation in µm, and its brightness as a multiple of the camera's range.
STAINS = [
    (7400, 3300, 130, 12),
    (8000, 7900, 35, 0.6),
    *((4600, 7200 + 250 * n, 45, brightness) for n, brightness in enumerate([5, 0.4, 4, 1.5])),
]


def plant_track(project, ap_um, ml_um):
    """Return a straight track of 3.5 mm from the brain's surface, in the scan's micrometres."""
    top, down = project.atlas_to_volume([[ap_um, 1000, ml_um]])[0] * VOXEL_UM, np.array([0.1, 1, 0.08])
    line = top + np.outer(np.arange(-1500, 6000, 10.0), down / np.linalg.norm(down))
    return line[np.argmax(project.atlas.region_ids(project.volume_to_atlas(line / VOXEL_UM)) != 0) :][:350]


def add_dye(image, track, sigma_um, brightness):
    """The dye fades and narrows with depth, and is patchy."""
    box = tuple(slice(max(int(a) - 14, 0), int(b) + 14) for a, b in zip(*np.sort(track[[0, -1]] / VOXEL_UM, axis=0)))
    apart, step = KDTree(track).query(np.moveaxis(np.mgrid[box], 0, -1) * VOXEL_UM, distance_upper_bound=4 * sigma_um)
    amount = brightness * (1 - step / 450) * np.exp(0.6 * np.sin(step / 17 + track[0, 2]))
    image[box] += CEILING * amount * np.exp(-0.5 * (apart / (sigma_um * (1.1 - step / 800))) ** 2)


@pytest.mark.slow
def test_real_tissue_gives_the_dyed_tracks_and_no_others(real_brain_run, data, tmp_path):
    planes = data / "volumes" / "twophoton_brain" / "planes"
    tissue = np.stack([tifffile.imread(file) for file in sorted(planes.glob("*.tif"))]).astype(np.float32)
    # The autofluorescence is not proportional to the anatomy, so vessels and bright spots are left after subtraction.
    dye = 300 * (tissue / np.float32(np.percentile(tissue[::4, ::4, ::4], 97))) ** 1.6
    folder = shutil.copytree(next(real_brain_run.glob("*.probeloc")), tmp_path / "real.probeloc")
    with probeloc.open_project(folder, atlas_dir=data / "brainglobe") as project:
        project.remove_probe("p")

        def trace():
            channel = np.minimum(dye, CEILING).astype(np.uint16)
            project.set_volume(planes, dye=channel, orientation="psl", voxel_um=VOXEL_UM)
            project.volume.trace()
            return [project.volume.track_points(name) * VOXEL_UM for name in project.volume.track_names]

        assert not trace()
        tracks = [plant_track(project, ap_um, ml_um) for ap_um, ml_um, *_ in STAINS]
        for track, (*_, sigma_um, brightness) in zip(tracks, STAINS):
            add_dye(dye, track, sigma_um, brightness)
        found = trace()
    assert len(found) == len(tracks)
    for track in tracks:
        line = min(found, key=lambda points: np.median(KDTree(track).query(points)[0]))
        assert KDTree(track).query(line[1:-1])[0].max() < 60
        assert np.linalg.norm(line[[0, -1]] - track[-1], axis=1).min() < 150  # Thick dye spreads past the tip.
