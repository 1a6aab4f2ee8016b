"""These checks notice edits by hand that were made on something that has changed since."""

from ...state.brain import Brain
from .finding import Check, PlacedProbe

PROBE_CHECKS: list[Check[PlacedProbe]] = []
BRAIN_CHECKS: list[Check[Brain]] = []
