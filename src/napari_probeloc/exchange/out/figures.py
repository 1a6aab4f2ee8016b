"""This module exports the report's figures as SVG and PDF files, whose text can be edited."""

from ...support.drawing.vector import encode_vector_file
from ...support.file_names import make_file_stems
from ..report.page import plan_figures
from .files import ExportJob, Files


def make_figure_files(job: ExportJob) -> Files:
    (figures, tracks, shanks), files = plan_figures(job.brain, job.results), Files()
    stems = make_file_stems(insertion.name for insertion in job.brain.state.insertions)
    track_stems = make_file_stems(track.name for track in tracks)
    figures |= {f"dye_{track_stems[track.name]}": draw for track, draw in tracks.items()}
    figures |= {f"probe_{stems[name]}_shank{n}": draw for (name, n), draw in shanks.items() if name in job.probes}
    for number, (name, draw) in enumerate(figures.items()):
        job.progress("Drawing the figures", number / len(figures))
        sketch = draw()
        for ending in ("svg", "pdf"):
            files[job.out / f"{name}.{ending}"] = encode_vector_file(sketch, ending)
    return files
