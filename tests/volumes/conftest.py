import numpy as np
import pytest
from helpers import SYNTHETIC

from napari_probeloc import create_project


@pytest.fixture
def scanned(tmp_path):
    """A blank volume of 200 µm voxels, back to front, with no fit."""
    with create_project(tmp_path / "scan", SYNTHETIC) as project:
        project.set_volume(np.zeros((66, 40, 57), np.uint8), orientation="psl", voxel_um=[200] * 3)
        yield project
