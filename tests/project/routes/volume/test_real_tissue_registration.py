"""The registration of the real two-photon brain, against its own landmarks and under a known bend."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_probeloc as probeloc

VOXEL_UM = np.array([50, 40, 40])


@pytest.fixture(scope="module")
def scan(data):
    planes = data / "volumes" / "twophoton_brain" / "planes"
    return np.stack([tifffile.imread(file) for file in sorted(planes.glob("*.tif"))])


@pytest.fixture
def straight(real_brain_run, data):
    with probeloc.open_project(next(real_brain_run.glob("*.probeloc")), atlas_dir=data / "brainglobe") as project:
        yield project


@pytest.mark.slow
@pytest.mark.parametrize("acronym", ["aco", "fr", "ccg"])
def test_dark_fibre_tracts_land_on_the_atlas_s_own(straight, scan, allen, acronym):
    positions = np.argwhere(allen.labels[::2, ::2, ::2] == allen.regions[acronym].id) * 2 * allen.voxel_um

    def measure_brightness(shift_um):
        return np.median(
            ndimage.map_coordinates(scan, straight.atlas_to_volume(positions + shift_um).T, float, order=1)
        )

    shifted = [measure_brightness(shift_um) for shift_um in 100 * np.vstack([np.eye(3)[:2], -np.eye(3)[:2]])]
    assert measure_brightness(0) < min(shifted)


@pytest.mark.slow
def test_the_same_tissue_lands_in_the_same_place_when_the_brain_is_bent(straight, scan, real):
    def bend(voxels):
        """Waves of 200 µm, about 4.5 mm long, each along one axis and across the other two."""
        places = np.moveaxis(voxels * VOXEL_UM.astype("f4"), -1, 0)
        waves = [np.sin(places[axis - 1] / 700 + axis) * np.cos(places[axis - 2] / 750) for axis in range(3)]
        return voxels + np.stack(waves, axis=-1) * (200 / VOXEL_UM).astype("f4")

    shown = bend(np.moveaxis(np.indices(scan.shape, np.float32), 0, -1))
    bent = ndimage.map_coordinates(scan, np.moveaxis(shown, -1, 0), order=1, cval=np.percentile(scan[::9], 15))
    real.set_volume(bent, orientation="psl", voxel_um=VOXEL_UM)
    real.register_volume()
    voxels = np.random.default_rng(0).uniform(6, np.array(scan.shape) - 7, (10_000, 3))
    reference = straight.volume_to_atlas(bend(voxels))
    is_brain = real.atlas.region_ids(reference) != 0
    positions = real.volume_to_atlas(voxels[is_brain])
    errors = np.linalg.norm(positions - reference[is_brain], axis=1)
    assert np.median(errors) < 30 and np.percentile(errors, 90) < 90 and real.results().warnings == ()
    assert 0.85 < np.mean(errors < real.volume.radius90_um(positions)) < 0.99
