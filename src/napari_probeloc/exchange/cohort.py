"""Many brains in one set of tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from ..atlas.atlas import Atlas
from ..project.api.project import Project
from ..project.insertions.plans import PLAN_COLUMNS
from ..project.results.tables import COLUMNS, Results
from ..project.saved.store import SUFFIX, Store
from ..project.state.arguments import AnyPath
from ..project.state.brain import check_same_atlas
from ..support.errors import ProbelocError, problem
from ..support.progress import Progress, silent
from .out.files import Files, write_files
from .report.figures import probes_figure
from .report.page import embedded, rendered
from .result_files import as_csv

JOINED = ("sites", "clusters", "tracks", "insertions", "plans", "targets")


@dataclass(frozen=True, eq=False)
class Cohort:
    """The result tables of several brains, each with a first column `brain`."""

    atlas: Atlas
    sites: pd.DataFrame
    clusters: pd.DataFrame
    tracks: pd.DataFrame
    insertions: pd.DataFrame
    plans: pd.DataFrame
    targets: pd.DataFrame
    warnings: tuple[str, ...]

    def counts(self, roll_up: int | Iterable[int | str] | None = None) -> pd.DataFrame:
        """Brains, probes, sites and clusters in each region, the fullest first. `roll_up` is as in `Regions`."""
        regions, to = self.atlas.regions, roll_up if roll_up is None or isinstance(roll_up, int) else list(roll_up)
        sites, clusters = (
            table.assign(
                region_id=table["region_id"] if to is None else regions.roll_up(table["region_id"].astype(int), to)
            )
            for table in (self.sites, self.clusters)
        )
        kinds = {
            "brains": sites.drop_duplicates(["region_id", "brain"]),
            "probes": sites.drop_duplicates(["region_id", "brain", "probe"]),
        }
        counted = {
            name: table["region_id"].value_counts()
            for name, table in (kinds | {"sites": sites, "clusters": clusters}).items()
        }
        table = (
            pd.DataFrame(counted)
            .fillna(0)
            .astype(int)
            .sort_index()
            .sort_values("sites", ascending=False, kind="stable")
        )
        ids = table.index.to_numpy(int)
        named = pd.DataFrame({"region_id": ids, "acronym": regions.acronyms(ids), "name": regions.names(ids)})
        return named.join(table.reset_index(drop=True))

    def write(self, folder: AnyPath, *, overwrite: bool = False) -> list[Path]:
        """The tables as cohort_NAME.csv, and cohort.html."""
        tables = {name: getattr(self, name) for name in JOINED} | {"regions": self.counts()}
        files: Files = {Path(folder, f"cohort_{name}.csv"): as_csv(table) for name, table in tables.items()}
        figures = {"probes": ("probe", "size"), "review": ("needs_review", "sum"), "radius": ("radius90_um", "median")}
        tracks = self.tracks.assign(track=self.tracks["brain"] + "\n" + self.tracks["track"])
        page = rendered(
            "cohort.html.j2",
            atlas=self.atlas,
            warnings=self.warnings,
            brains=self.insertions.groupby("brain", sort=False).agg(**figures).reset_index().to_dict("records"),
            plans=self.plans.to_dict("records"),
            counts=tables["regions"].to_dict("records"),
            picture=embedded(partial(probes_figure, self.atlas, tracks, self.sites)) if len(tracks) else "",
        )
        return write_files(files | {Path(folder, "cohort.html"): page.encode()}, overwrite=overwrite)


def open_cohort(projects: Iterable[Project | AnyPath], *, progress: Progress = silent) -> Cohort:
    """Several projects in one atlas, together. A folder that is no project stands for the projects in it."""
    found = [
        member
        for given in projects
        for member in ([given] if isinstance(given, Project) else _projects_in(Path(given)))
    ]
    first: Project | None = None
    tables, warnings = {}, []
    for number, given in enumerate(found):
        progress("Reading the projects", number / len(found))
        project = given if isinstance(given, Project) else _opened(given, first)
        first = first or project
        check_same_atlas(project._brain, first.atlas)
        if project.name in tables:
            raise problem(project.path, f'is a second brain named "{project.name}".', "Leave one of them out.")
        results = project.results()
        tables[project.name] = cohort_tables(project, results)
        warnings += [f"{project.name}: {warning}" for warning in results.warnings]
    if first is None:
        raise ProbelocError(f"No project was given.\nGive folders named NAME{SUFFIX}.")
    return cohort_of(first.atlas, tables, warnings)


def cohort_tables(project: Project, results: Results) -> dict[str, pd.DataFrame]:
    entries = {
        insertion.name: dict(insertion.planned_entry_um)
        for insertion in project._brain.state.insertions
        if insertion.planned_entry_um
    }
    return with_entries({name: getattr(results, name) for name in JOINED}, entries)


def with_entries(
    tables: dict[str, pd.DataFrame], entries: Mapping[str, Mapping[str, float]]
) -> dict[str, pd.DataFrame]:
    """A probe that has only a planned entry is compared by that."""
    rows = [
        {"probe": row["probe"], "length_space": row["length_space"]}
        | {f"entry_{side}_um": um for side, um in entries[row["probe"]].items()}
        | {f"off_{side}_um": row[f"entry_{side}_um"] - um for side, um in entries[row["probe"]].items()}
        for row in tables["insertions"].to_dict("records")
        if row["probe"] in set(entries) - set(tables["plans"]["probe"])
    ]
    return tables | {"plans": pd.DataFrame(tables["plans"].to_dict("records") + rows, columns=PLAN_COLUMNS)}


def cohort_of(atlas: Atlas, tables: Mapping[str, Mapping[str, pd.DataFrame]], warnings: Sequence[str]) -> Cohort:
    def joined(name: str) -> pd.DataFrame:
        parts = [of_brain[name].assign(brain=brain) for brain, of_brain in tables.items() if len(of_brain[name])]
        return pd.concat(parts or [pd.DataFrame()], ignore_index=True).reindex(columns=["brain", *COLUMNS[name]])

    return Cohort(atlas, **{name: joined(name) for name in JOINED}, warnings=tuple(warnings))


def _projects_in(folder: Path) -> list[Path]:
    inner = sorted([*folder.glob(f"*{SUFFIX}"), *folder.glob(f"*/*{SUFFIX}")])
    return [project for project in inner if (project / "project.json").exists()] or [folder]


def _opened(folder: Path, like: Project | None) -> Project:
    """They share one copy of the atlas."""
    store = Store(folder)
    return Project(
        store, None, like.atlas if like and like._store.state.atlas.labels == store.state.atlas.labels else None
    )
