"""These checks notice numbers that are in another unit or from another origin, and a brain of another species."""

from ...state.brain import Brain
from .finding import Check, PlacedProbe

PROBE_CHECKS: list[Check[PlacedProbe]] = []
BRAIN_CHECKS: list[Check[Brain]] = []
