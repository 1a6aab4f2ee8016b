"""These checks compare a track with its own points, and with the dye under it."""

from ...state.brain import Brain
from .finding import Check, PlacedProbe

PROBE_CHECKS: list[Check[PlacedProbe]] = []
BRAIN_CHECKS: list[Check[Brain]] = []
