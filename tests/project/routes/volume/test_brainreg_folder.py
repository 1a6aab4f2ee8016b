import json

import numpy as np
import pytest
import tifffile

from napari_probeloc import ProbelocError
from napari_probeloc.geometry import affine
from napari_probeloc.project.routes.volume.brainreg import Brainreg

SHAPE = (8, 6, 10)


@pytest.fixture
def result(tmp_path):
    """A brain that lies in the atlas just as it does on brainreg's grid."""
    settings = {"atlas": "allen_mouse_100um", "orientation": "psl", "voxel_sizes": ["50", "50", "50"]}
    (tmp_path / "brainreg.json").write_text(json.dumps(settings))
    for axis, index in enumerate(np.indices(SHAPE, np.float32)):
        tifffile.imwrite(tmp_path / f"deformation_field_{axis}.tiff", index / 10, photometric="minisblack")
    return Brainreg.from_path(tmp_path / "brainreg.json")


def test_the_fields_give_micrometres_and_a_flipped_scan_is_turned_onto_the_grid(result):
    np.testing.assert_allclose(result.sample_positions_um(np.array([[1, 2.5, 3]])), [[100, 250, 300]], atol=1e-3)
    to_grid = result.compute_grid_matrix("scan", SHAPE, (100, 100, 100), "psl")
    np.testing.assert_allclose(affine.apply(to_grid, [1, 2, 3]), [6, 2, 6])


@pytest.mark.parametrize(("voxel_um", "letters", "cause"), [(200, "psl", "is not the image"), (100, "psr", "was told")])
def test_another_image_or_orientation_is_refused(result, voxel_um, letters, cause):
    with pytest.raises(ProbelocError, match=cause):
        result.compute_grid_matrix("scan", SHAPE, (voxel_um,) * 3, letters)
