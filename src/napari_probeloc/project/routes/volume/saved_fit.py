"""A volume's saved fit, which holds for as long as its inputs stay the same."""

from ....geometry.warp import Warp
from ....support.fingerprint import digest
from ....volumes.quality import ErrorMap, Quality
from ...saved import assets
from ...saved.model import PACKAGE_VERSION
from ...saved.volume_records import ImportedQuality, SkullQuality, Volume, VolumeFit
from ...state.brain import Brain
from .volume_map import saved_volume


def with_valid_fit(brain: Brain, volume: Volume, fit: VolumeFit | None) -> Volume:
    """The volume with the fit if that was made for it and for this atlas, and otherwise with none."""
    return volume.but(fit=fit if fit is not None and fit.inputs == fit_inputs(brain, volume) else None)


def landmark_digest(volume: Volume) -> str:
    used = [(pair.voxel, pair.position_um) for pair in volume.landmarks.pairs if pair.is_used]
    return digest(used) if used else ""


def fit_inputs(brain: Brain, volume: Volume) -> str:
    anatomy, atlas = volume.anatomy, brain.atlas
    image = anatomy.pyramid or (anatomy.source.fingerprint, anatomy.index, volume.voxel_um)
    template = [volume.template.image] if volume.template else []
    return digest(
        image, volume.orientation, atlas.name, atlas.version, atlas.reference_names, *template, *volume.fit_tags
    )


def with_new_fit(
    brain: Brain,
    warp: Warp,
    errors: ErrorMap,
    method: str,
    settings: list[dict[str, object]],
    quality: Quality | SkullQuality | ImportedQuality,
) -> Brain:
    fit = VolumeFit(
        warp=assets.put_warp(brain.store, warp),
        errors=assets.put_errors(brain.store, errors),
        start=landmark_digest(saved_volume(brain)),
        inputs=fit_inputs(brain, saved_volume(brain)),
        method=method,
        settings=settings,
        quality=quality,
        package_version=PACKAGE_VERSION,
    )
    return brain.but(volume=saved_volume(brain).but(fit=fit))


def needs_registration(volume: Volume) -> bool:
    return (volume.fit is None or volume.stale_fit_note is not None) and not volume.landmarks.alone
