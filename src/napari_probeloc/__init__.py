"""Where in the brain was each electrode?

The names in `__all__` are the public API, which later releases keep (see docs/python.md).
Every module and package inside this one is private. Nothing is imported until it is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .alignment.anchors import Anchor
    from .atlas.atlas import Atlas
    from .atlas.loading import load_atlas
    from .atlas.regions import Region, Regions
    from .channelmaps.assessment import Assessment, assess_channel_map
    from .channelmaps.blueprint import Blueprint, Category, ChannelMap
    from .channelmaps.design import Design, channel_map_action
    from .channelmaps.from_data import blueprint_from_activity, blueprint_from_regions, measure_drift, survey_values
    from .channelmaps.selection import block_map, select_channels, selection_probability
    from .ephys.features import Feature
    from .ephys.recording import Recording, Spikes, Voltage
    from .exchange.channel_map_files import read_channel_map, write_channel_map
    from .exchange.cohort import Cohort, open_cohort
    from .exchange.neurocarto import read_blueprint, write_blueprint
    from .exchange.out.exporting import export
    from .exchange.out.sorters import annotate
    from .exchange.result_files import write_results
    from .layers.cohort import add_cohort_to_viewer
    from .layers.drawn import set_landmarks_from_layers, set_track_from_layer
    from .layers.viewer import add_to_viewer
    from .probes.probe import Probe
    from .probes.reading import read_probe
    from .project.api.brain_volume import BrainVolume
    from .project.api.ct_scan import CtScan
    from .project.api.depth_training import train_depth_model
    from .project.api.probe_insertion import ProbeInsertion
    from .project.api.project import Project, create_project, open_project
    from .project.api.sections import Sections
    from .project.api.site_positions import site_positions
    from .project.api.templates import build_template
    from .project.api.tip_comparison import compare_tips
    from .project.results.tables import Results
    from .project.routes.volume.bigwarp import read_bigwarp, write_bigwarp
    from .project.saved.volume_records import Landmark
    from .sections.placement import SectionPlacement
    from .support.errors import Cancelled, ProbelocError
    from .widgets.channelmap.console import channel_map_design
    from .workflow.batch import run_studies
    from .workflow.importing import import_registration, import_track
    from .workflow.run import run_study

_HOMES = {
    "alignment.anchors": ["Anchor"],
    "atlas.atlas": ["Atlas"],
    "atlas.loading": ["load_atlas"],
    "atlas.regions": ["Region", "Regions"],
    "channelmaps.assessment": ["Assessment", "assess_channel_map"],
    "channelmaps.blueprint": ["Blueprint", "Category", "ChannelMap"],
    "channelmaps.design": ["Design", "channel_map_action"],
    "channelmaps.from_data": ["blueprint_from_activity", "blueprint_from_regions", "measure_drift", "survey_values"],
    "channelmaps.selection": ["block_map", "select_channels", "selection_probability"],
    "exchange.neurocarto": ["read_blueprint", "write_blueprint"],
    "exchange.channel_map_files": ["read_channel_map", "write_channel_map"],
    "project.api.site_positions": ["site_positions"],
    "widgets.channelmap.console": ["channel_map_design"],
    "exchange.result_files": ["write_results"],
    "exchange.cohort": ["Cohort", "open_cohort"],
    "exchange.out.exporting": ["export"],
    "exchange.out.sorters": ["annotate"],
    "workflow.importing": ["import_registration", "import_track"],
    "workflow.batch": ["run_studies"],
    "layers.cohort": ["add_cohort_to_viewer"],
    "layers.drawn": ["set_landmarks_from_layers", "set_track_from_layer"],
    "layers.viewer": ["add_to_viewer"],
    "probes.probe": ["Probe"],
    "probes.reading": ["read_probe"],
    "project.api.project": ["Project", "create_project", "open_project"],
    "project.results.tables": ["Results"],
    "project.api.sections": ["Sections"],
    "sections.placement": ["SectionPlacement"],
    "support.errors": ["Cancelled", "ProbelocError"],
    "project.routes.volume.bigwarp": ["read_bigwarp", "write_bigwarp"],
    "project.api.brain_volume": ["BrainVolume"],
    "ephys.features": ["Feature"],
    "ephys.recording": ["Recording", "Spikes", "Voltage"],
    "project.api.probe_insertion": ["ProbeInsertion"],
    "project.api.depth_training": ["train_depth_model"],
    "project.api.tip_comparison": ["compare_tips"],
    "project.api.ct_scan": ["CtScan"],
    "project.saved.volume_records": ["Landmark"],
    "project.api.templates": ["build_template"],
    "workflow.run": ["run_study"],
}

__all__ = [
    "Anchor",
    "Assessment",
    "Atlas",
    "Blueprint",
    "BrainVolume",
    "Cancelled",
    "Category",
    "ChannelMap",
    "Cohort",
    "CtScan",
    "Design",
    "Feature",
    "Landmark",
    "Probe",
    "ProbeInsertion",
    "ProbelocError",
    "Project",
    "Recording",
    "Region",
    "Regions",
    "Results",
    "SectionPlacement",
    "Sections",
    "Spikes",
    "Voltage",
    "add_cohort_to_viewer",
    "add_to_viewer",
    "annotate",
    "assess_channel_map",
    "block_map",
    "blueprint_from_activity",
    "blueprint_from_regions",
    "build_template",
    "channel_map_action",
    "channel_map_design",
    "compare_tips",
    "create_project",
    "export",
    "import_registration",
    "import_track",
    "load_atlas",
    "measure_drift",
    "open_cohort",
    "open_project",
    "read_bigwarp",
    "read_blueprint",
    "read_channel_map",
    "read_probe",
    "run_studies",
    "run_study",
    "select_channels",
    "selection_probability",
    "set_landmarks_from_layers",
    "set_track_from_layer",
    "site_positions",
    "survey_values",
    "train_depth_model",
    "write_bigwarp",
    "write_blueprint",
    "write_channel_map",
    "write_results",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-probeloc")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
