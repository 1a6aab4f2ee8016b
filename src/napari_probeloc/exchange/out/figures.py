"""The report's figures as SVG and PDF files."""

import io

from ...support.file_names import file_stems
from ...support.plotting import styled
from ..report.page import histology_reader, plan_brain_figures, plan_shank_figures, plan_track_figures
from .files import Export, Files


def figure_files(export: Export) -> Files:
    """Their text stays text, so that it can be restyled."""
    makers, files = plan_brain_figures(export.brain, export.results), Files()
    stems = file_stems(insertion.name for insertion in export.brain.state.insertions)
    histology = histology_reader(export.brain)
    tracks = plan_track_figures(export.brain, histology)
    track_stems = file_stems(track.name for track in tracks)
    makers |= {f"dye_{track_stems[track.name]}": make for track, make in tracks.items()}
    for (probe, shank), make in plan_shank_figures(export.brain, export.results, histology).items():
        makers |= {f"probe_{stems[probe]}_shank{shank}": make} if probe in export.probes else {}
    for number, (name, make) in enumerate(makers.items()):
        export.progress("Drawing the figures", number / len(makers))
        with styled():
            figure = make()
            for ending in ("svg", "pdf"):
                figure.savefig(content := io.BytesIO(), format=ending, dpi=300)
                files[export.out / f"{name}.{ending}"] = content.getvalue()
    return files
