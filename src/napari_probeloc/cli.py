"""The probeloc command. Each command imports its work late, so that --help is instant."""

import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from glob import glob
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter
from cyclopts.validators import Number
from rich.console import Console
from rich.progress import Progress as Bars

from .support.errors import ProbelocError
from .support.progress import Progress

if TYPE_CHECKING:
    from .workflow.batch import Outcome

app = App(
    name="probeloc",
    help="Find where in the brain each electrode was.",
    version=lambda: version("napari-probeloc"),
    default_parameter=Parameter(negative=()),
)
AtlasDir = Annotated[
    Path | None, Parameter(help="The BrainGlobe folder, or the folder that holds a shipped description's files.")
]


@app.command
def run(
    studies: list[Path],
    /,
    *,
    out: Path,
    atlas_dir: AtlasDir = None,
    discard_edits: bool = False,
    workers: Annotated[int | None, Parameter(validator=Number(gte=0))] = None,
    scheduler: str | None = None,
) -> None:
    """Take one brain, or many, from its study file to its results.

    Parameters
    ----------
    studies
        Study files (TOML). With several, each gets its own folder, beside the tables of the whole cohort.
    out
        The folder for the tables, the report and the project.
    discard_edits
        Replace what was edited by hand in an earlier project there.
    workers
        How many studies run at once. With 0 they run one by one, with no cluster.
    scheduler
        The address of your own dask scheduler, in place of a local cluster.
    """
    from .workflow.batch import FAILED, UNCHANGED, run_once, run_studies
    from .workflow.run import project_folder

    studies = _expanded(studies)
    if len(studies) == 1 and scheduler is None:
        with _progress() as progress:
            outcome = run_once(studies[0], out, atlas_dir, discard_edits, progress)
        if outcome.state == UNCHANGED:
            print("Nothing has changed since the last run.")
        _summarise(outcome, out, project_folder(studies[0], out))
        return
    with _progress() as progress:
        options = {"scheduler": scheduler, "workers": workers, "discard_edits": discard_edits, "progress": progress}
        summary = run_studies(studies, out, atlas_dir=atlas_dir, **options)  # type: ignore[arg-type]
    for row in summary[summary["state"] != FAILED].itertuples():
        print(f"{row.brain}: {row.state}; {row.placed} of {row.probes} probes placed, {row.to_review} to review.")
    print(
        f"Where to look next:\n  {out / 'summary.csv'}  lists each brain\n  {out / 'cohort.html'}  shows them together"
    )
    if len(failed := summary[summary["state"] == FAILED]):
        raise ProbelocError(*(f"{row.brain} failed.\n{row.problem}" for row in failed.itertuples()))


@app.command
def export(
    project: Path,
    /,
    *,
    to: str,
    out: Path,
    probe: list[str] | None = None,
    into: Path | None = None,
    overwrite: bool = False,
) -> None:
    """Write a project's results for another tool.

    Parameters
    ----------
    project
        A NAME.probeloc folder.
    to
        upf, ibl, brainglobe, nwb, phy, quicknii, ome-zarr, tiff or figures.
    out
        A folder; or for upf, nwb and quicknii, the name of a .mat, .nwb or .json file.
    probe
        Only this probe. It can be repeated.
    into
        For nwb: your own file, which is copied with the positions added.
    overwrite
        Replace files that exist.
    """
    from .exchange.out.exporting import export as write

    with _progress() as progress:
        files = write(project, to, out, probes=probe, into=into, overwrite=overwrite, progress=progress)
    print(*(f"Wrote {file}" for file in files), sep="\n")


@app.command
def cohort(projects: list[Path], /, *, out: Path, overwrite: bool = False) -> None:
    """Join several projects' tables, count by region, and compare plans with results.

    Parameters
    ----------
    projects
        NAME.probeloc folders, or folders that hold some.
    out
        The folder for cohort.html and its tables.
    overwrite
        Replace files that exist.
    """
    from .exchange.cohort import open_cohort

    with _progress() as progress:
        files = open_cohort(_expanded(projects), progress=progress).write(out, overwrite=overwrite)
    print(*(f"Wrote {file}" for file in files), sep="\n")


@app.command
def demo(
    results: Path, /, *, atlas: str | None = None, atlas_dir: AtlasDir = None, seed: int = 0, sections: bool = False
) -> None:
    """Simulate a dyed brain, run the real pipeline on it, and print the error.

    Parameters
    ----------
    results
        A new folder for the simulated files and their results.
    atlas
        A real atlas, such as allen_mouse_25um. By default a synthetic one, which needs no download.
    seed
        Which simulated brain.
    sections
        Cut it into sections, which are placed and traced automatically, instead of imaging it whole.
    """
    import numpy as np

    from .atlas.synthetic import SYNTHETIC_NAME
    from .workflow.batch import Outcome
    from .workflow.demo import run_demo

    with _progress() as progress:
        done = run_demo(results, atlas or SYNTHETIC_NAME, atlas_dir, abs(seed), progress, sections=sections)
    print(f"A simulated brain in {atlas or 'a synthetic atlas (made by code, not real anatomy)'}.")
    median, p90 = np.percentile(done.errors_um, [50, 90])
    print(f"Error against the known answer: median {median:.0f} µm, 90th percentile {p90:.0f} µm.")
    print(f"{done.same_region:.0%} of the sites are in the right region.")
    _summarise(Outcome.of(done.results), results, done.project)
    print(f"  {done.study}  is its study file: a model for your own")


@app.command
def channelmap(
    blueprint: Path,
    /,
    *,
    model: str,
    out: Path,
    relaxed: bool = False,
    seed: int = 0,
    settings_from: Path | None = None,
) -> None:
    """Choose the sites to record for a blueprint, and write the channel map.

    Parameters
    ----------
    blueprint
        NeuroCarto's .blueprint.npy.
    model
        The probe's part number, such as NP1000, NP2003 or NP2013.
    out
        An .imro file, or a probeinterface .json file.
    relaxed
        Fill every channel, breaking the spacing where it must. An imro file is always filled.
    seed
        Which of the equally good maps.
    settings_from
        An .imro or .meta file whose references and gains are kept.
    """
    from dataclasses import replace

    from .channelmaps.assessment import assess_channel_map
    from .channelmaps.layout import get_layout
    from .channelmaps.selection import select_channels
    from .exchange.blueprint_files import read_blueprint
    from .exchange.channel_map_files import read_channel_map, write_channel_map

    wishes = read_blueprint(blueprint, model)
    chosen = select_channels(wishes, "relaxed" if relaxed else "strict", seed=seed)
    if settings_from is not None:
        donor = read_channel_map(settings_from)
        if get_layout(donor.model).part.imro_format != get_layout(model).part.imro_format:
            raise ProbelocError(
                f"{settings_from}: is for {donor.model}, whose references differ.\nUse a table of {model}."
            )
        chosen = replace(chosen, settings=donor.settings)
    note, figures = write_channel_map(out, chosen, wishes), assess_channel_map(chosen, wishes)
    area, overall = figures.area_efficiency, figures.channel_efficiency
    print(f"{len(chosen)} sites. Area efficiency {area:.4f}, channel efficiency {overall:.4f}.")
    print(*figures.conflicts, *filter(None, [note]), f"Wrote {out}", sep="\n")


@app.command
def train(projects: list[Path], /, *, out: Path, overwrite: bool = False) -> None:
    """Refit the automatic depth alignment on your own finished projects.

    Parameters
    ----------
    projects
        NAME.probeloc folders. Shanks with two anchors or more that were set by hand teach the model.
    out
        The model's file (.npz), to name as depth_model in a study.
    overwrite
        Replace that file if it exists.
    """
    from .project.api.depth_training import train_depth_model

    with _progress() as progress:
        count = train_depth_model(_expanded(projects), out, overwrite=overwrite, progress=progress)
    print(f'Fitted on {count} shanks. To use it, add to a study file: depth_model = "{out.as_posix()}"')


@app.command
def compare(project: Path, other: Path, /) -> None:
    """Print, as CSV, how far apart each tip lies in two projects of one animal.

    Parameters
    ----------
    project
        A NAME.probeloc folder, such as that of a CT.
    other
        Another: a second scan, or the histology.
    """
    from .exchange.result_files import as_csv
    from .project.api.tip_comparison import compare_tips

    print(as_csv(compare_tips(project, other)).decode("utf-8-sig"), end="")


@app.command(name="atlas")
def describe_atlas(name: str, /, *, atlas_dir: AtlasDir = None, search: str | None = None) -> None:
    """Download or check an atlas, and say what it holds.

    Parameters
    ----------
    name
        A BrainGlobe name, a shipped description, or the path of your own.
    search
        List the regions whose acronym or name holds these words.
    """
    from .atlas.loading import load_atlas

    with _progress() as progress:
        atlas = load_atlas(name, atlas_dir, progress=progress)
    print(f"{atlas.name}, version {atlas.version}: {len(atlas.regions)} regions")
    print(f"(ap, dv, ml): {atlas.labels.shape} voxels of {atlas.voxel_um.round(3).tolist()} µm")
    print("Bregma:", "not known" if atlas.bregma_um is None else f"{atlas.bregma_um.round(1).tolist()} µm")
    print("Reference images:", ", ".join(atlas.reference_names) or "none")
    for region in atlas.regions.search(search) if search else []:
        print(f"{region.id}\t{region.acronym}\t{region.name}")


def _expanded(paths: list[Path]) -> list[Path]:
    """Windows' shells leave * to the program. A bracket is part of a name."""
    found = [[] if path.exists() else sorted(map(Path, glob(str(path).replace("[", "[[]")))) for path in paths]  # noqa: PTH207
    return [match for path, matches in zip(paths, found) for match in matches or [path]]


def _summarise(outcome: "Outcome", out: Path, project: Path) -> None:
    for warning in outcome.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(
        f"Placed {outcome.sites} sites on {outcome.placed} of {outcome.probes} probes; {outcome.to_review} to review."
    )
    print("Where to look next:")
    print(f"  {out / 'report.html'}  shows the fit and the regions")
    print(f"  {out / 'sites.csv'}  has each site's position")
    print(f"  {project}  opens in napari: drop it on the window")


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar for each step in a terminal, and a line for each in a log."""
    console = Console(stderr=True)
    with Bars(console=console, transient=True, disable=not console.is_terminal) as bars:
        task, steps = bars.add_task(""), [""]

        def report(step: str, fraction: float) -> None:
            if step != steps[-1] and not console.is_terminal:
                print(f"{step}...", file=sys.stderr, flush=True)
            if step != steps[-1]:
                steps.append(step)
                bars.reset(task, description=step.replace("[", r"\["))
            bars.update(task, completed=100 * fraction)

        yield report


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # an old Windows console has no µ
    try:
        app(arguments)
    except ProbelocError as error:
        count = len(error.problems)
        sys.exit(f"{count} problems:\n\n{error}" if count > 1 else str(error))
    except KeyboardInterrupt:
        print("Stopped. Earlier results are unchanged.", file=sys.stderr)
        sys.exit(130)
    except Exception as error:
        if os.environ.get("PROBELOC_DEBUG"):
            raise
        advice = "Earlier results are unchanged. Run again with PROBELOC_DEBUG=1 for details to report."
        sys.exit(f"probeloc failed unexpectedly: {type(error).__name__}: {error}\n{advice}")
