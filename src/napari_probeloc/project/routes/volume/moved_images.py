"""Images that are read where they lie, and have moved."""

from pathlib import Path, PurePosixPath

from ....images.stack_files import open_stack
from ....images.zarr_stacks import is_zarr
from ....support.errors import problem
from ...saved.volume_records import Channel
from ...state.brain import Brain
from .volume_map import saved_volume


def moved_images(brain: Brain) -> list[Channel]:
    """Those that are read where they lie, and no longer lie there."""
    volume = brain.state.volume
    channels = volume.channels.values() if volume else ()
    return [
        channel
        for channel in channels
        if not channel.pyramid and not (brain.store.folder / channel.source.path).exists()
    ]


def with_images_at(brain: Brain, place: Path) -> Brain:
    """`place` is a moved image, or its folder. Another image would move every track, so it is refused."""
    found: dict[Channel, Channel] = {}
    for channel in moved_images(brain):
        inside = place / PurePosixPath(channel.source.path).name
        if is_zarr(path := inside if inside.exists() else place):
            source = brain.store.source(path, open_stack(path, channel.index).files)
            found |= {channel: channel.but(source=source)} if source.fingerprint == channel.source.fingerprint else {}
    if not found:
        missing = ", ".join(PurePosixPath(channel.source.path).name for channel in moved_images(brain))
        raise problem(place, "is not an image that this project has lost.", f"It lacks: {missing or 'none'}.")
    volume = saved_volume(brain)
    others = tuple((name, found.get(other, other)) for name, other in volume.others)
    dye = volume.dye and found.get(volume.dye, volume.dye)
    return brain.but(volume=volume.but(anatomy=found.get(volume.anatomy, volume.anatomy), dye=dye, others=others))
