"""These checks ask whether the tracks of several shanks can belong to one rigid probe."""

from ...state.brain import Brain
from .finding import Check, PlacedProbe

PROBE_CHECKS: list[Check[PlacedProbe]] = []
BRAIN_CHECKS: list[Check[Brain]] = []
