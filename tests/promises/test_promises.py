"""What a release offers stays. To add to interface.txt, run: python tests/promises/test_promises.py"""

import dataclasses
import inspect
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

sys.path.append(str(Path(__file__).parents[2] / "scripts"))  # pytest does this too, but the file also runs by itself
from references.study_file import record_key_reads

import napari_probeloc as probeloc
from napari_probeloc import cli
from napari_probeloc.project.results.checks.catalogue import BRAIN_CHECKS, PROBE_CHECKS
from napari_probeloc.project.results.tables import COLUMNS

HERE = Path(__file__).parent


def arguments(name, function):
    """A line for each, so that a new argument with a default changes no earlier line."""
    lines = [name]
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        default = "" if own.default is own.empty else f"={getattr(own.default, '__name__', None) or repr(own.default)}"
        lines.append(f"{name}({'*' if own.kind is own.KEYWORD_ONLY else place}: {own.name}{default})")
    return lines


def python_api():
    for name in probeloc.__all__:
        own = getattr(probeloc, name)
        yield from arguments(name, own) if inspect.isfunction(own) else [name]
        fields = dataclasses.fields(own) if dataclasses.is_dataclass(own) else ()
        yield from (f"{name}.{field.name}" for field in fields if not field.name.startswith("_"))
        ours = [kind for kind in getattr(own, "__mro__", ()) if kind.__module__.startswith("napari_probeloc")]
        for member, value in (item for kind in ours for item in vars(kind).items()):
            if not member.startswith("_"):
                yield from arguments(f"{name}.{member}", value) if inspect.isfunction(value) else [f"{name}.{member}"]


def commands():
    for name in (own for own in cli.app if not own.startswith("-")):
        for place, own in enumerate(inspect.signature(cli.app[name].default_command).parameters.values()):
            yield f"probeloc {name} " + (
                f"--{own.name.replace('_', '-')}" if own.kind is own.KEYWORD_ONLY else f"<{place}>"
            )


def study_keys():
    return {" ".join(f"study {read.table} {read.key}".split()) for read in record_key_reads()}


def interface():
    findings = (f"finding {check.name}" for check in (*PROBE_CHECKS, *BRAIN_CHECKS))
    columns = (f"{table}.csv {column}" for table, own in COLUMNS.items() for column in own)
    return {*python_api(), *commands(), *study_keys(), *columns, *findings}


def test_the_api_the_flags_the_keys_and_the_columns_stay():
    promised, offered = set((HERE / "interface.txt").read_text().splitlines()), interface()
    assert promised - offered == set(), "A promise is broken."
    assert offered - promised == set(), "Add these to interface.txt, if they are meant to be public for good."


@pytest.mark.parametrize("archive", sorted(HERE.glob("format*.zip")), ids=lambda own: own.stem)
@pytest.mark.parametrize("kind", ["volume", "sections", "ct"])
def test_a_project_of_every_release_opens_whole(archive, kind, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    columns, saved = ["probe", "channel", "ap_um", "dv_um", "ml_um", "acronym"], pd.read_csv(tmp_path / f"{kind}.csv")
    with probeloc.open_project(tmp_path / f"{kind}.probeloc") as project:
        sites = probeloc.write_results(project, tmp_path / "out").sites.iloc[::8].reset_index()
        pd.testing.assert_frame_equal(sites[columns], saved[columns], check_dtype=False, atol=0.1)
        assert len(sites) and project.undo()


if __name__ == "__main__":
    lines = interface() | set((HERE / "interface.txt").read_text().splitlines())
    (HERE / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))
