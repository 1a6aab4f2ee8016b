"""The atlas painted in a series' own stain, learnt from the sections as they lie."""

import numpy as np
from scipy import ndimage

from .cutting import AtlasBlock
from .sheet import Sheet
from .tissue import Tissue

_BINS = 24
_PRIOR_PIXELS = 25  # a region seen in fewer pixels than this keeps mostly the template's look


def painted(block: AtlasBlock, tissues: list[Tissue], sheets: list[Sheet]) -> np.ndarray:
    """A curve over the template's brightness, plus an offset for each region."""
    samples = [_samples(block, tissue, sheet) for tissue, sheet in zip(tissues, sheets)]
    stain, template, region = (np.concatenate(column) for column in zip(*samples))
    low, high = float(block.values.min()), float(np.percentile(template, 99.8)) + 1e-3
    knots = np.linspace(low, high, _BINS)
    level = np.clip(np.rint((template - low) / (high - low) * (_BINS - 1)), 0, _BINS - 1).astype(int)
    counts = np.bincount(region, minlength=max(int(regions.max()) for regions in block.regions) + 1)
    offsets = np.zeros(len(counts))
    for _ in range(5):
        sums, seen = (
            ndimage.gaussian_filter1d(np.bincount(level, w, _BINS).astype(float), 0.7)
            for w in (stain - offsets[region], None)
        )
        curve = (sums + knots) / (seen + 1)
        offsets = np.bincount(region, stain - curve[level], len(counts)) / (counts + _PRIOR_PIXELS)
    table = np.interp(np.linspace(low, high, 256), knots, curve).astype(np.float32)
    volume = table[np.clip((block.values - low) * (255 / (high - low)), 0, 255).astype(np.uint8)]
    for regions in block.regions:
        volume += (offsets / 2).astype(np.float32)[regions]
    return ndimage.gaussian_filter(volume, 0.5, truncate=2)


def _samples(block: AtlasBlock, tissue: Tissue, sheet: Sheet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    flat = sheet.at(*map(np.arange, tissue.mask.shape))
    positions = np.stack([block.depth_at(sheet.depth_um, sheet.slopes, flat), *flat], axis=-1)
    index = np.clip(np.rint((positions - block.origin_um) / block.voxel_um), 0, np.array(block.values.shape) - 1)
    region = block.regions[0][tuple(np.moveaxis(index.astype(int), -1, 0))]
    template = block.cut(block.values, sheet.depth_um, sheet.slopes, flat)
    known = ndimage.binary_dilation(tissue.mask, iterations=1) | (region == 0)  # not where tissue is missing
    return tissue.values[known], template[known], region[known].astype(np.intp)
