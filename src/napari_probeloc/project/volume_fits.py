"""A volume's saved fit, which holds for as long as its inputs stay the same."""

from ..support.fingerprint import digest
from .brain import Brain
from .model import Volume, VolumeFit


def with_valid_fit(brain: Brain, volume: Volume, fit: VolumeFit | None) -> Volume:
    """The volume with the fit if that was made for it and for this atlas, and otherwise with none."""
    return volume.but(fit=fit if fit is not None and fit.inputs == fit_inputs(brain, volume) else None)


def landmark_digest(volume: Volume) -> str:
    used = [(pair.voxel, pair.position_um) for pair in volume.landmarks.pairs if pair.is_used]
    return digest(used) if used else ""


def fit_inputs(brain: Brain, volume: Volume) -> str:
    anatomy, atlas = volume.anatomy, brain.atlas
    image = anatomy.pyramid or (anatomy.source.fingerprint, anatomy.index, volume.voxel_um)
    template = ([volume.template.image] if volume.template else []) + ["ct"] * (volume.modality == "ct")
    return digest(image, volume.orientation, atlas.name, atlas.version, atlas.reference_names, *template)
