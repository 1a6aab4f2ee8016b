"""Regions for spike sorters' tools: a column file for Phy, and properties of SpikeInterface's objects."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...project.api.project import Project
from ...project.results.tables import POSITION
from ...support.errors import problem
from ...support.file_names import file_stems
from .files import Export, Files

_COLUMNS = {"acronym": "brain_area"} | {
    column: column for column in (*POSITION, "hemisphere", "region_id", "radius90_um")
}


def phy_files(export: Export) -> Files:
    shanks = list(export.shanks())
    clusters, files = pd.concat([shank.clusters.assign(stem=shank.stem) for shank in shanks]), Files()
    groups = list(clusters.sort_values("cluster_id").groupby(["stem", "recording"]))
    if not groups:
        raise problem(export.brain.store.folder, "has no clusters on a placed probe.", "Add a sorted recording.")
    stems = file_stems(clusters["recording"].unique())
    for (stem, recording), recorded in groups:
        folder = export.out / stem if clusters["stem"].nunique() > 1 else export.out
        folder = folder / stems[recording] if sum(key[0] == stem for key, _ in groups) > 1 else folder
        table = recorded[["cluster_id", *_COLUMNS]].rename(columns=_COLUMNS).round(1)
        files[folder / "cluster_probeloc.tsv"] = table.to_csv(sep="\t", index=False, lineterminator="\n").encode()
    return files


def annotate(project: Project, probe: str, target: Any, *, recording: str | None = None) -> None:
    """Give a SpikeInterface recording, sorting or analyzer, or a probeinterface Probe, its regions and positions.

    They become the properties brain_area, ap_um, dv_um, ml_um, hemisphere, region_id and radius90_um.
    """
    insertion, kinds = project.insertion(probe), {base.__name__ for base in type(target).__mro__}
    sites, clusters = insertion.channels(), insertion.clusters()
    names = list(sites["recording"].unique())
    if recording not in names and (recording is not None or len(names) > 1):
        raise problem(f'Probe "{probe}"', f"has the recordings {', '.join(names)}.", "Choose one with recording=.")
    if "acronym" not in sites or sites["acronym"].isna().all():
        raise problem(f'Probe "{probe}"', "has no place in the atlas yet.", "Give it a track first.")
    sites, clusters = (table[table["recording"] == (recording or names[0])] for table in (sites, clusters))
    if "Probe" in kinds:
        wiring = target.device_channel_indices
        rows = _sites_at(probe, sites, np.arange(len(sites)) if wiring is None else wiring, target.contact_positions)
        target.annotate_contacts(**_properties(rows))
        return
    if "BaseRecording" in kinds:
        ends = [re.search(r"(?:^|AP|LF)(\d+)$", str(channel_id)) for channel_id in target.channel_ids]
        is_part = len(ends) < len(sites) and all(ends)
        channels = [int(end[1]) for end in ends if end] if is_part else sites["channel"].to_numpy()
        places = target.get_channel_locations() if target.has_channel_location() else np.full((len(ends), 2), np.nan)
        rows, put = _sites_at(probe, sites, np.array(channels), places), target.set_property
    elif kinds & {"BaseSorting", "SortingAnalyzer"}:
        units = clusters.set_index(clusters["unit" if "unit" in clusters else "cluster_id"].astype(str))
        if not (names_here := pd.Index(np.asarray(target.unit_ids).astype(str))).isin(units.index).all():
            raise problem("The sorting", f'has units that "{probe}" lacks.', "Add this sorting as its recording.")
        rows = units.loc[names_here]
        put = target.set_property if "BaseSorting" in kinds else target.set_sorting_property
    else:
        raise problem(f"A {type(target).__name__}", "cannot take regions.", "Give a recording, sorting or Probe.")
    for name, values in _properties(rows).items():
        put(name, values)


def _sites_at(probe: str, sites: pd.DataFrame, channels: np.ndarray, places: np.ndarray) -> pd.DataFrame:
    """Their heights must agree, or each channel would get another's region."""
    rows = sites.set_index("channel").reindex(channels)
    offsets = rows["y_um"] - places[:, 1] if len(rows) == len(places) else None
    if offsets is None or rows["y_um"][channels >= 0].isna().any() or offsets.max() - offsets.min() > 2:
        raise problem("The object", f'has other sites than "{probe}", or another order.', "Give it as it was recorded.")
    return rows


def _properties(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    rows = rows.fillna({"acronym": "", "hemisphere": "", "region_id": 0})
    kinds = {"acronym": str, "hemisphere": str, "region_id": np.int64}
    return {name: np.array(rows[column].tolist(), kinds.get(column, float)) for column, name in _COLUMNS.items()}
