"""Fit the weights by which the Allen mouse atlas is shown as a nuclear stain, and write them into the package.

    python scripts/fit_nuclear_reference.py ALLEN_NRRD_FOLDER BRAINGLOBE_DIR

The folder holds the Allen Institute's annotation_100.nrrd, ara_nissl_100.nrrd and structure table. The Nissl volume is
another brain than the template and lies up to 0.2 mm off it, so fitting alternates with warping it onto the prediction.
"""

import csv
import sys

import numpy as np
from scipy import ndimage
from skimage.registration import optical_flow_ilk

from napari_probeloc import load_atlas
from napari_probeloc.atlas.contrast import get_numbered_labels
from napari_probeloc.atlas.tissue import join_ancestor_names
from napari_probeloc.sections.features import compress_intensity
from napari_probeloc.sections.reference.atlas_block import AtlasBlock
from napari_probeloc.sections.reference.nuclear import PREDICTORS, WEIGHTS_FILE, generate_predictors, predict_stain

CREDIT = (
    "# Fitted by scripts/fit_nuclear_reference.py to the Nissl volume of the Allen Mouse Brain Atlas\n"
    "# (Allen Institute for Brain Science; Dong 2008; Wang et al. 2020, Cell 181:936).\n"
)
RIDGE = 30.0  # in voxels: a region of about that size keeps mostly its mean
EMPTY = 0.45  # a ventricle, which is open in a lab's sections but collapsed in the Nissl volume


def evenly_stained(nissl: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """Its slices were stained one by one. Each is scaled to the median of those round it."""
    medians = np.array([np.median(plane[inside]) if inside.any() else 1 for plane, inside in zip(nissl, brain)])
    nissl = nissl * (ndimage.gaussian_filter1d(medians, 8) / np.maximum(medians, 1))[:, None, None]
    return compress_intensity(nissl.astype(np.float32), float(np.median(nissl[brain])))


def fitted_weights(inputs: np.ndarray, regions: np.ndarray, stain: np.ndarray, count: int) -> np.ndarray:
    weights, order = np.zeros((count, len(PREDICTORS))), np.argsort(regions)
    penalty = np.diag([1e-3] + [RIDGE] * (len(PREDICTORS) - 1))
    for number, rows in enumerate(np.split(order, np.searchsorted(regions[order], np.arange(1, count)))):
        own = inputs[rows].astype(float)
        weights[number] = np.linalg.solve(own.T @ own + penalty, own.T @ (stain[rows] - 1))
    weights[:, 0] += 1
    return weights


def band_passed(volume: np.ndarray) -> np.ndarray:
    fine = ndimage.gaussian_filter(volume, 0.6) - ndimage.gaussian_filter(volume, 3)
    return fine / np.sqrt(ndimage.gaussian_filter(fine**2, 4) + 0.002)


def main(allen_folder: str, brainglobe_dir: str) -> None:
    files, atlas = load_atlas("allen_ccf", allen_folder), load_atlas("allen_mouse_25um", brainglobe_dir)
    block, ids = AtlasBlock.from_atlas(atlas, "coronal"), get_numbered_labels(atlas)[0].tolist()
    nissl, inside = evenly_stained(files.reference("nissl"), files.labels != 0), block.regions[0] != 0
    inputs = np.column_stack([volume[inside] for volume in generate_predictors(atlas, block)])
    places, flow = np.argwhere(inside).T / 2, np.zeros((3, *nissl.shape), np.float32)
    for _ in range(4):
        moved = places + np.array([ndimage.map_coordinates(axis, places, order=1) for axis in flow])
        stain = ndimage.map_coordinates(nissl, moved, order=3)
        weights = fitted_weights(inputs, block.regions[0][inside], stain, len(ids))
        predicted = predict_stain(atlas, block, weights)
        print(f"explained: {1 - np.var(stain - predicted[inside]) / np.var(stain):.0%} of the variance", flush=True)
        small = ndimage.gaussian_filter(predicted, 0.6)[::2, ::2, ::2]
        warped = ndimage.map_coordinates(nissl, np.indices(nissl.shape) + flow, order=3, mode="nearest")
        step = optical_flow_ilk(band_passed(small), band_passed(warped), radius=6, num_warp=3, gaussian=True)
        flow += ndimage.gaussian_filter(np.clip(step, -1.5, 1.5), (0, 2, 2, 2))
    with WEIGHTS_FILE.open("w", encoding="utf-8", newline="") as file:
        file.write(CREDIT)
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["id", "acronym", *PREDICTORS])
        for region_id, row in zip(ids[1:], weights[1:]):
            names = join_ancestor_names(atlas.regions, region_id)
            is_empty = "ventricular system" in names and not names.endswith(("plexus", "zone"))
            row = EMPTY * np.eye(len(row))[0] if is_empty else row
            table.writerow([region_id, atlas.regions[region_id].acronym, *(f"{round(w, 2) + 0:g}" for w in row)])


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
