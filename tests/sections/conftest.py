"""Sections that are cut straight from the synthetic atlas, so that their true transforms are known."""

import numpy as np
import pytest

from napari_probeloc.geometry import affine
from napari_probeloc.sections.deformation.bspline import BSplineTransform
from napari_probeloc.sections.preprocessing.tissue import Tissue
from napari_probeloc.sections.reference.atlas_block import AtlasBlock
from napari_probeloc.sections.reference.contrasts import Reference


@pytest.fixture(scope="session")
def block(atlas):
    return AtlasBlock.from_atlas(atlas, "coronal")


@pytest.fixture(scope="session")
def template(block):
    return Reference("template", block, block.values)


@pytest.fixture(scope="session")
def cut_section(block):
    """A function from a depth to the upright, slightly shrunken section there, and its true transform."""

    def cut(depth_um, volume=block.values):
        step_um, slopes = 1.07 * block.unit_um, np.zeros(2)
        in_plane = np.indices((block.size_um[1:] / step_um).astype(int)) * step_um
        values, brain = (block.cut(own, depth_um, slopes, in_plane) for own in (volume, block.brain))
        tissue = Tissue(values, brain > 0.5, np.ones(values.shape, bool), 0 * values, block.unit_um, np.eye(3))
        return tissue, BSplineTransform.from_affine(tissue, affine.scaling([step_um] * 2), depth_um, slopes)

    return cut


@pytest.fixture(scope="session")
def error_um():
    """A function that gives the median distance within the plane between two transforms of a section."""

    def measure(tissue, first, second):
        return np.median(np.linalg.norm(first.map_tissue(tissue) - second.map_tissue(tissue), axis=0)[tissue.mask])

    return measure
