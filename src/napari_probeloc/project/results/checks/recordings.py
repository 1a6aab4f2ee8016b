"""These checks compare the depth, however it was set, with the recording."""

from ...state.brain import Brain
from .finding import Check, PlacedProbe

PROBE_CHECKS: list[Check[PlacedProbe]] = []
BRAIN_CHECKS: list[Check[Brain]] = []
