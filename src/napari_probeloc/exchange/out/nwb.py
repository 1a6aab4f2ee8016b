"""Positions in an NWB file: in its table of electrodes, and as ndx-anatomical-localization."""

import shutil
import uuid
import warnings
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...atlas.contrast import is_allen_space
from ...atlas.foreign_spaces import ALLEN, WAXHOLM, space_of
from ...project.results.tables import POSITION
from ...project.state.brain import Brain
from ...support.errors import problem, reading
from ...support.file_names import file_stems
from .files import Export, Files

_SPECIES = {ALLEN: "Mus musculus", WAXHOLM: "Rattus norvegicus"}
_AXES = dict(zip("xyz", ("posterior", "ventral", "to the animal's right")))
_RADIUS = "The true position lies within this many micrometres, nine times in ten."


def nwb_files(export: Export) -> Files:
    is_file = export.out.suffix.casefold() == ".nwb"
    target = export.out if is_file else export.out / f"{file_stems([export.brain.state.name]).popitem()[1]}.nwb"
    sites = pd.concat([shank.sites for shank in export.shanks()]).sort_index()
    if export.into is None:
        return {target: partial(_write_new, export.brain, sites)}
    if target.resolve() == export.into.resolve():
        raise problem(target, "is the file that is to be copied.", "Give the copy another name.")
    return {target: partial(_write_copy, export.brain, sites, export.into)}


def _write_new(brain: Brain, sites: pd.DataFrame, target: Path) -> None:
    import pynwb

    file = pynwb.NWBFile(
        session_description=f"Electrode positions in {brain.state.name}. The start time is that of the export.",
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.now().astimezone(),
        subject=pynwb.file.Subject(
            subject_id=file_stems([brain.state.name]).popitem()[1],
            description="Its age and sex were not given.",
            species=_SPECIES.get(space_of(brain.atlas)),
            sex="U",
            age="P0D/",
        ),
    )
    for name, words in (("channel", "The recording's channel."), ("recording", "The recording's name.")):
        file.add_electrode_column(name, words)
    stems = file_stems(sites["probe"].unique())
    for name, probe in sites.groupby("probe", sort=False):
        device = file.create_device(name=stems[name], description=f"{name}: {brain.insertion(name).model}")
        groups = {}
        for shank, on_shank in probe.groupby("shank"):
            crossed = ", ".join(on_shank["acronym"].unique())
            groups[shank] = file.create_electrode_group(
                f"{stems[name]}_shank{shank}", f"Shank {shank}.", crossed, device
            )
        for site in probe.to_dict("records"):
            known = {"rel_x": float(site["x_um"]), "rel_y": float(site["y_um"]), "location": site["acronym"]}
            file.add_electrode(
                group=groups[site["shank"]], channel=site["channel"], recording=site["recording"], **known
            )
    _locate(brain, file, np.arange(len(sites)), sites)
    with pynwb.NWBHDF5IO(target, "w") as output:
        output.write(file)


def _write_copy(brain: Brain, sites: pd.DataFrame, source: Path, target: Path) -> None:
    import ndx_anatomical_localization  # noqa: F401  so that the file is opened with its types
    import pynwb

    if not source.is_file():
        raise problem(source, "is not a file.", "Give the NWB file that holds the recording.")
    shutil.copyfile(source, target)
    with reading(source, "an NWB file"), warnings.catch_warnings(), pynwb.NWBHDF5IO(target, "r+") as output:
        warnings.simplefilter("ignore")  # about the versions of its cached schemas
        if (file := output.read()).electrodes is None:
            raise problem(source, "has no table of electrodes.", "Give a file with extracellular recordings.")
        if "localization" in file.lab_meta_data:
            raise problem(source, "holds an anatomical localization already.", "Give the file from before that.")
        _locate(brain, file, *_matched(brain, source, file.electrodes, sites))
        output.write(file)


def _matched(brain: Brain, source: Path, electrodes: Any, sites: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Its rows, and our site for each. A probe is its device or group of the same name, or of its `stream`."""
    names = np.array([(group.name, group.device.name) for group in electrodes["group"].data[:]], str)
    rows, matched, recordings = (
        list[int](),
        list[pd.DataFrame](),
        list(sites.groupby(["probe", "recording"], sort=False)),
    )
    for (probe, recording), recorded in recordings:
        streams = [other.choices.stream for other in brain.insertion(probe).recordings if other.name == recording]
        is_alone = len(recordings) == len(set(names[:, 1])) == 1
        found = np.flatnonzero(np.isin(names, [probe, *filter(None, streams)]).any(axis=1) | is_alone)
        if len(found) and len(found) != len(recorded):
            cause = f'has {len(found)} electrodes for "{probe}", which has {len(recorded)} sites here.'
            raise problem(source, cause, "Make this file the probe's recording, so that their channels agree.")
        if (
            len(found)
            and "rel_y" in electrodes.colnames
            and np.ptp(electrodes["rel_y"].data[:][found] - recorded["y_um"]) > 2
        ):
            cause = f'lists other sites than "{probe}" has, or lists them in another order.'
            raise problem(source, cause, "Make this file the probe's recording, so that their channels agree.")
        rows, matched = [*rows, *found], matched + ([recorded] if len(found) else [])
    if not rows or len(set(rows)) < len(rows):
        cause = f"has the devices {', '.join(dict.fromkeys(names[:, 1]))}, which do not pair with the project's probes."
        raise problem(source, cause, "Name the probes as its devices, or choose one with --probe.")
    return np.array(rows), pd.concat(matched)


def _locate(brain: Brain, file: Any, rows: np.ndarray, sites: pd.DataFrame) -> None:
    from ndx_anatomical_localization import AllenCCFv3Space, AnatomicalCoordinatesTable, Localization, Space

    atlas, electrodes = brain.atlas, file.electrodes
    frame = f"Micrometres {{}} from the front, top, left corner of {atlas.name}."
    columns = {axis: (frame.format(way), sites[column]) for (axis, way), column in zip(_AXES.items(), POSITION)}
    for name, (words, values) in (columns | {"radius90_um": (_RADIUS, sites["radius90_um"])}).items():
        is_there = name in electrodes.colnames
        whole = np.array(electrodes[name].data[:], float) if is_there else np.full(len(electrodes), np.nan)
        whole[rows] = values
        if is_there:
            electrodes[name].data[:] = whole
        else:
            electrodes.add_column(name, words, whole)
    for row, acronym in zip(rows.tolist(), sites["acronym"]):
        electrodes["location"].data[row] = acronym
    described = {"space_name": atlas.name, "origin": "The front, top, left corner", "units": "um", "orientation": "PIR"}
    space, localization = (
        AllenCCFv3Space() if is_allen_space(atlas) else Space(name="atlas", **described),
        Localization(),
    )
    method = f"napari-probeloc {brain.state.package_version}"
    table = AnatomicalCoordinatesTable(
        name="electrodes", description="Each site.", target=electrodes, method=method, space=space
    )
    for row, (x, y, z), acronym in zip(rows.tolist(), sites[POSITION].to_numpy(float), sites["acronym"]):
        table.add_row(x=x, y=y, z=z, brain_region=acronym, localized_entity=row)
    file.add_lab_meta_data(localization)
    localization.add_spaces([space])
    localization.add_anatomical_coordinates_tables([table])
