"""This module defines `Probe`, the recorded sites of one probe."""

from dataclasses import dataclass

from ..support import Floats, Integers


@dataclass(frozen=True, eq=False)
class Probe:
    """The recorded sites of one probe. Get one from `read_probe`.

    The four arrays have one value for each recorded site, and `len(probe)` is their length.

    Attributes
    ----------
    model : str
        The part number or the model's name, such as "NP1000".
    channel : numpy.ndarray of int
        Each site's channel in the recorded file, counted from 0 as a spike sorter counts it. If only some channels
        were saved, this is not the channel number of the hardware.
    shank : numpy.ndarray of int
        Each site's shank, counted from 0.
    x_um : numpy.ndarray of float
        Each site's position across all the shanks, in µm. On Neuropixels it starts at the left edge of shank 0, as
        in SpikeGLX.
    y_um : numpy.ndarray of float
        Each site's height above the probe's lowest row of sites, in µm, whether or not that row was recorded.
    tip_um : float
        How far the physical tip lies below the lowest row of sites, in µm. It is 209 on Neuropixels 1.0.
    shank_x_um : tuple of float
        The x of each shank's centre line, in µm.
    notes : tuple of str
        Sentences that say what had to be assumed.
    """

    model: str
    channel: Integers
    shank: Integers
    x_um: Floats
    y_um: Floats
    tip_um: float
    shank_x_um: tuple[float, ...]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.channel)
