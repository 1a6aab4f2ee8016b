"""This module is the `probeloc` command.

Each command's docstring is its --help, and its entry in the command reference. A command imports what it needs only
when it runs, so that --help is instant.
"""

import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from glob import glob
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import App, Parameter
from cyclopts.validators import Number
from rich.console import Console
from rich.progress import Progress as Bars

from .support import ProbelocError, Progress, problem
from .support.progress import COMPILING, listen_for_compiling
from .support.startup import tune_process
from .support.words import format_count

if TYPE_CHECKING:
    from .workflow.batch import Outcome

_NEEDS_REVIEW_STATUS = 3  # 1 is an error, and by custom 2 is a mistyped command

app = App(
    name="probeloc",
    help="Find where in the brain each electrode was.",
    version=lambda: version("napari-probeloc"),
    default_parameter=Parameter(negative=()),
)
AtlasDir = Annotated[
    Path | None,
    Parameter(
        help="The folder that holds your BrainGlobe atlases. By default it is the one that BrainGlobe itself uses. For "
        "an atlas that you download yourself, such as waxholm_rat, give the folder that holds its files."
    ),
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
    strict: bool = False,
) -> None:
    """Locate the electrodes in one brain or in many, as their study files describe.

    The command registers the images to the atlas, finds the tracks and places the recording sites. It writes the
    result tables, a report, and a project that you can open in napari. If you run it again, it skips the work whose
    inputs have not changed, and keeps what you edited by hand.

    Parameters
    ----------
    studies
        One study file (.toml) for each brain. If you give several, each brain gets its own folder inside the output
        folder, beside tables for the whole cohort.
    out
        The folder in which the tables, the report and the project are written. The command stops if they would replace
        an input or a file of your own. Another brain's results are kept in a subfolder.
    discard_edits
        Throw away what you edited by hand in the project that an earlier run left in the output folder. By default
        your edits are kept.
    workers
        The number of studies that run at the same time. By default there is one for each processor core, as long as
        each has 4 GB of memory. With 0, the studies run one after another.
    scheduler
        The address of the scheduler of your own dask cluster, on which the studies then run. By default they run on
        this computer.
    strict
        End with the exit status 3 if anything needs review, so that a pipeline can stop there. The results are written
        all the same. By default a finding is only a warning.
    """
    from .workflow.batch import FAILED, UNCHANGED, run_if_changed, run_studies
    from .workflow.run import get_project_folder

    studies = _expand_wildcards(studies)
    if len(studies) == 1 and scheduler is None:
        with _show_progress() as progress:
            outcome = run_if_changed(studies[0], out, atlas_dir, discard_edits, progress)
        if outcome.state == UNCHANGED:
            print("Nothing has changed since the last run.")
        _print_summary(outcome, out, get_project_folder(studies[0], out))
        _report_findings(outcome.open_findings, out / "findings.csv", strict)
        return
    with _show_progress() as progress:
        options: dict[str, Any] = {"scheduler": scheduler, "workers": workers, "discard_edits": discard_edits}
        summary = run_studies(studies, out, atlas_dir=atlas_dir, progress=progress, **options)
    for row in summary[summary["state"] != FAILED].itertuples():
        print(f"{row.brain}: {row.state}; {row.placed} of {row.probes} probes placed, {row.to_review} to review.")
    _print_where_to_look({out / "summary.csv": "lists each brain", out / "cohort.html": "shows them together"})
    if len(failed := summary[summary["state"] == FAILED]):
        raise ProbelocError(*(f"{row.brain} failed.\n{row.problem}" for row in failed.itertuples()))
    _report_findings(int(summary["open_findings"].sum()), out / "cohort_findings.csv", strict)


@app.command
def init(folder: Path, /, *, out: Path | None = None, atlas: str | None = None, atlas_dir: AtlasDir = None) -> None:
    """Look through a folder of images and recordings, and write a study file for it.

    The command proposes what the files show: the kind of images, their pixel size, the channels of the anatomy and the
    dye, and the recordings with their probes. A comment gives the reason for each. What the files do not show is left
    as a question, which you answer in the file before you run it. It always asks which side is the animal's left.

    Parameters
    ----------
    folder
        The folder that holds one brain's images and recordings, which may lie in folders inside it.
    out
        The study file to write. By default it is study.toml in the folder. A file that exists is never replaced.
    atlas
        The name of the atlas, or the path of a description of your own. By default it is allen_mouse_25um.
    """
    from .workflow.proposal.folder import init_study
    from .workflow.run import get_default_results_folder

    with _show_progress() as progress:
        file, setup = init_study(folder, out, atlas, atlas_dir, progress)
    print(*setup.notes, f"Wrote {file}, with {format_count(len(setup.probes), 'probe')}.", sep="\n")
    if setup.questions:
        print("Open it in a text editor, and answer:", *(f"  {question}" for question in setup.questions), sep="\n")
    where = f' --atlas-dir "{atlas_dir}"' if atlas_dir else ""
    print(f'To run it: probeloc run "{file}" --out "{get_default_results_folder(file)}"{where}')


@app.command
def accept(project: Path, finding: str, /, *, probe: str | None = None, section: str | None = None) -> None:
    """Say that you have looked at a finding and that the result is right, so that it no longer needs review.

    Run the study again to bring its tables up to date. The acceptance lapses as soon as what the finding rests on
    changes, such as the probe's track, anchors or recording.

    Parameters
    ----------
    project
        The project's folder, which is named NAME.probeloc.
    finding
        The finding's name in findings.csv, such as far_from_plan.
    probe
        Accept it only for this probe. By default it is accepted wherever it was found.
    section
        Accept it only for this section.
    """
    from .project.api.project import open_project

    with open_project(project) as opened:
        opened.accept_finding(finding, probe=probe, section=section)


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
    """Write a project's results in the format of another tool.

    Parameters
    ----------
    project
        The project, which is a folder named NAME.probeloc.
    to
        The format to write. Choose upf for Universal Probe Finder, ibl for IBL's alignment tool, brainglobe for
        brainglobe-segmentation and brainrender, nwb for an NWB file, phy for a table of each cluster's region,
        quicknii for QuickNII and VisuAlign, ome-zarr or tiff for the registered images, or figures for the report's
        figures as SVG and PDF.
    out
        The folder in which the files are written. For upf, nwb and quicknii, you may instead give the name of a .mat,
        .nwb or .json file.
    probe
        The name of a probe to export. Repeat the flag to export several. By default all the probes are exported.
    into
        Your own NWB file, when the format is nwb. A copy of it is written with the positions added, and your file is
        not changed. By default a new NWB file is written, which holds only the electrodes.
    overwrite
        Replace files that already exist. By default the command stops and writes nothing if there are any. A file that
        the project was made from is never replaced.
    """
    from .exchange.out.exporting import export as write

    with _show_progress() as progress:
        files = write(project, to, out, probes=probe, into=into, overwrite=overwrite, progress=progress)
    print(*(f"Wrote {file}" for file in files), sep="\n")


@app.command
def cohort(projects: list[Path], /, *, out: Path, overwrite: bool = False) -> None:
    """Join the results of several brains into one set of tables.

    The command also counts the sites and clusters in each brain region, and compares the planned insertions with
    the measured ones. All the brains must be mapped to the same atlas.

    Parameters
    ----------
    projects
        The projects, which are folders named NAME.probeloc. You may also give a folder that holds several projects.
    out
        The folder in which the tables and the page cohort.html are written.
    overwrite
        Replace files that already exist. By default the command stops and writes nothing if there are any.
    """
    from .exchange.cohort import open_cohort

    with _show_progress() as progress:
        files = open_cohort(_expand_wildcards(projects), progress=progress).write(out, overwrite=overwrite)
    print(*(f"Wrote {file}" for file in files), sep="\n")


@app.command
def demo(
    results: Path, /, *, atlas: str | None = None, atlas_dir: AtlasDir = None, seed: int = 0, sections: bool = False
) -> None:
    """Try Probeloc on a simulated brain, without any data of your own.

    The command simulates a brain with dyed probe tracks, and processes it as it would a real one. It then prints how
    far the sites that it found lie from their true positions, in micrometres.

    Parameters
    ----------
    results
        A new folder, in which the simulated files and their results are written.
    atlas
        The name of a real atlas to simulate the brain from, such as allen_mouse_25um. By default the demo uses a
        synthetic atlas, which needs no download.
    seed
        A whole number that chooses the simulated brain. The same number always gives the same brain.
    sections
        Cut the simulated brain into sections, which are then placed and traced automatically. By default the brain
        is imaged whole.
    """
    import numpy as np

    from .atlas.synthetic import SYNTHETIC_NAME
    from .workflow.batch import Outcome
    from .workflow.demo import run_demo

    with _show_progress() as progress:
        done = run_demo(results, atlas or SYNTHETIC_NAME, atlas_dir, abs(seed), progress, sections=sections)
    print(f"A simulated brain in {atlas or 'a synthetic atlas (made by code, not real anatomy)'}.")
    median, p90 = np.percentile(done.errors_um, [50, 90])
    print(f"Error against the known answer: median {median:.0f} µm, 90th percentile {p90:.0f} µm.")
    print(f"{done.same_region:.0%} of the sites are in the right region.")
    _print_summary(Outcome.from_results(done.results), results, done.project)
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
    """Choose which sites of a Neuropixels probe to record, and write them as a channel map.

    The choice follows a blueprint, which says how densely you want to record each part of the probe. The command
    needs no project and no atlas.

    Parameters
    ----------
    blueprint
        The blueprint, which is a file named NAME.blueprint.npy that Probeloc or NeuroCarto has saved.
    model
        The part number of the probe that the blueprint was drawn for, such as NP1000, NP2003 or NP2013.
    out
        The file to write. End its name in .imro for SpikeGLX, or in .json for probeinterface. An existing file is
        replaced only if this command wrote it.
    relaxed
        Give every channel a site, even where that breaks the spacing that the blueprint asks for. By default the
        spacing is kept, and channels may be left empty. An .imro file cannot have empty channels, so they are
        always filled when it is written.
    seed
        A whole number that chooses among maps that are equally good. The same number always gives the same map.
    settings_from
        An .imro or .meta file whose references and gains are copied into the new map. By default the map gets
        SpikeGLX's own defaults.
    """
    from dataclasses import replace

    from .channelmaps.assessment import assess_channel_map
    from .channelmaps.layout import get_layout
    from .channelmaps.selection import select_channels
    from .exchange.channel_map_files import encode_channel_map, read_channel_map
    from .exchange.neurocarto import read_blueprint
    from .exchange.ownership import refuse_inputs, write_own_file

    refuse_inputs([out], filter(None, [blueprint, settings_from]))
    design = read_blueprint(blueprint, model)
    chosen = select_channels(design, "relaxed" if relaxed else "strict", seed=seed)
    if settings_from is not None:
        source = read_channel_map(settings_from)
        if get_layout(source.model).part.imro_format != get_layout(model).part.imro_format:
            raise problem(settings_from, f"is for {source.model}, whose references differ.", f"Use a table of {model}.")
        chosen = replace(chosen, settings=source.settings)
    (content, note), assessment = encode_channel_map(out, chosen, design), assess_channel_map(chosen, design)
    write_own_file(out, content)
    area, overall = assessment.area_efficiency, assessment.channel_efficiency
    print(f"{len(chosen)} sites. Area efficiency {area:.4f}, channel efficiency {overall:.4f}.")
    print(*assessment.conflicts, *filter(None, [note]), f"Wrote {out}", sep="\n")


@app.command
def train(projects: list[Path], /, *, out: Path, overwrite: bool = False) -> None:
    """Train the automatic depth alignment on probes that you have aligned by hand.

    Parameters
    ----------
    projects
        Your finished projects, which are folders named NAME.probeloc. The model learns from the shanks on which you
        set two or more anchors by hand, and it needs at least eight such shanks.
    out
        The file (.npz) in which the model is written. To use the model, give this file as depth_model in a study file.
    overwrite
        Replace that file if it already exists. By default the command stops if it does.
    """
    from .project.api.depth_training import train_depth_model

    with _show_progress() as progress:
        count = train_depth_model(_expand_wildcards(projects), out, overwrite=overwrite, progress=progress)
    print(f'Fitted on {count} shanks. To use it, add to a study file: depth_model = "{out.as_posix()}"')


@app.command
def compare(project: Path, other: Path, /) -> None:
    """Compare where the electrode tips lie in two projects of the same animal.

    The command prints a CSV table of how far apart the two positions of each tip are, in micrometres.

    Parameters
    ----------
    project
        The first project, which is a folder named NAME.probeloc. It could be that of a CT scan, for example.
    other
        The second project, such as that of a later scan or of the histology.
    """
    from .exchange.result_files import encode_csv
    from .project.api.tip_comparison import compare_tips

    print(encode_csv(compare_tips(project, other)).decode("utf-8-sig"), end="")


@app.command(name="atlas")
def describe_atlas(name: str, /, *, atlas_dir: AtlasDir = None, search: str | None = None) -> None:
    """Describe an atlas, and download it first if it is not on this computer.

    The command prints the atlas's version, its number of regions, its voxel size and its bregma in micrometres, the
    published bregmas that a study may choose, and the names of its reference images.

    Parameters
    ----------
    name
        The name of a BrainGlobe atlas, such as allen_mouse_25um, or of an atlas that Probeloc has a description of,
        such as waxholm_rat. You may also give the path of a .toml file that describes an atlas of your own.
    search
        Also list the id, acronym and name of each region whose acronym or name contains these words. By default no
        regions are listed.
    """
    from .atlas.bregma import list_published_bregmas
    from .atlas.loading import load_atlas

    with _show_progress() as progress:
        atlas = load_atlas(name, atlas_dir, progress=progress)
    print(f"{atlas.name}, version {atlas.version}: {len(atlas.regions)} regions")
    print(f"(ap, dv, ml): {atlas.labels.shape} voxels of {atlas.voxel_um.round(3).tolist()} µm")
    print("Bregma:", "not known" if atlas.bregma_um is None else f"{atlas.bregma_um.round(1).tolist()} µm")
    for choice, position_um in list_published_bregmas(atlas).items():
        print(f'  bregma = "{choice}" is {position_um.round(1).tolist()} µm')
    print("Reference images:", ", ".join(atlas.reference_names) or "none")
    for region in atlas.regions.search(search) if search else []:
        print(f"{region.id}\t{region.acronym}\t{region.name}")


def _expand_wildcards(paths: list[Path]) -> list[Path]:
    """Expand * in paths, which Windows' shells leave to the program. A bracket counts as part of a name."""
    found = [[] if path.exists() else sorted(map(Path, glob(str(path).replace("[", "[[]")))) for path in paths]  # noqa: PTH207
    return [match for path, matches in zip(paths, found) for match in matches or [path]]


def _print_summary(outcome: "Outcome", out: Path, project: Path) -> None:
    for warning in outcome.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(
        f"Placed {outcome.sites} sites on {outcome.placed} of {outcome.probes} probes; {outcome.to_review} to review."
    )
    files = {out / "report.html": "shows the fit and the regions", out / "sites.csv": "has each site's position"}
    _print_where_to_look(files | {project: "opens in napari: drop it on the window"})


def _report_findings(count: int, table: Path, strict: bool) -> None:
    if count:
        print(f"Still to review: {format_count(count, 'finding')}. {table} gives the cause of each, and what to do.")
    if count and strict:
        sys.exit(_NEEDS_REVIEW_STATUS)


def _print_where_to_look(files: dict[Path, str]) -> None:
    print("Where to look next:", *(f"  {file}  {use}" for file, use in files.items()), sep="\n")


@contextmanager
def _show_progress() -> Iterator[Progress]:
    """Show a bar for each step in a terminal, or print a line for each step in a log."""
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

        @cache  # once is enough, though each kernel compiles when it is first needed
        def explain_wait() -> None:
            console.print(f"{COMPILING}...", highlight=False, soft_wrap=True)

        with listen_for_compiling(explain_wait):
            yield report


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and turn any error into a message and an exit status."""
    if arguments is None:
        tune_process()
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
