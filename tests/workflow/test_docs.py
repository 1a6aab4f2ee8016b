import re
import shutil
import textwrap

import pandas as pd
import pytest
from helpers.common import ROOT

import napari_probeloc
from napari_probeloc.exchange.out import exporting

SOURCE = ROOT / "src" / "napari_probeloc"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def scripts(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_script_without_a_display_runs(demo, monkeypatch):
    demo.rename(demo.with_name("demo-results"))
    monkeypatch.chdir(demo.parent)
    exec(scripts("python.md")[0], {})
    assert "mine" in (demo.parent / "my-results" / "sites.csv").read_text()


def test_the_sections_script_runs(sections_demo, monkeypatch):
    sections_demo.rename(sections_demo.with_name("demo-sections"))
    monkeypatch.chdir(sections_demo.parent)
    names = {}
    exec(scripts("sections.md")[0], names)
    assert set(names["table"]["state"]) == {"pinned", "interpolated"} and len(names["sites"]) == 384


def test_the_whole_brain_script_runs(twophoton_run, tmp_path, monkeypatch):
    folder = shutil.copytree(next((twophoton_run / "out").glob("*.probeloc")), tmp_path / "mouse12.probeloc")
    before = napari_probeloc.open_project(folder)
    seven, traced = before.volume.starting_landmarks(), before.volume.track_points(before.volume.track_names[0])
    voxels = before.atlas_to_volume([pair.position_um for pair in seven])
    table = pd.DataFrame(voxels, [pair.name for pair in seven], ["axis0", "axis1", "axis2"])
    table.to_csv(tmp_path / "seven.csv", index_label="name")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(scripts("volumes.md")[0], names)
    assert names["errors"]["left_out_um"].between(1, 2500).sum() == 7 and names["sites"]["probe"].nunique() == 8
    assert len(names["volume"].track_points(names["name"])) == len(traced) - 2


def test_the_anchoring_script_runs(demo, monkeypatch):
    demo.rename(demo.with_name("demo-results"))
    monkeypatch.chdir(demo.parent)
    names = {}
    exec(scripts("fine-tuning.md")[0], names)
    top = names["results"].regions.query("probe == 'probe00'")["to_y_um"].max()
    assert top == pytest.approx(3900, abs=5) and names["probe"].alignment_names == ("from the study",)
    assert names["results"].plans["tip_apart_um"].notna().all() and names["clusters"]["acronym"].nunique() > 3


def test_the_channel_map_script_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(scripts("channel-maps.md")[0], {})
    assert len(napari_probeloc.read_channel_map("planned.imro")) == 384


def test_the_contributors_example_of_an_export_works(project, tmp_path, monkeypatch):
    names = {}
    exec(textwrap.dedent(scripts("contributing.md")[0]), names)
    monkeypatch.setitem(exporting.FORMATS, "regions", ("Region lists", names["make_region_lists"]))
    (file,) = napari_probeloc.export(project, "regions", tmp_path / "out")
    assert file.read_text().splitlines() == list(project.results().sites["acronym"])


def test_the_files_that_the_contributors_page_names_exist():
    names = re.findall(r"`(\w+/[\w/]+(?:\.py|\.txt)?)`", (ROOT / "docs/contributing.md").read_text(encoding="utf-8"))
    assert names and [name for name in names if not (ROOT / name).exists() and not (SOURCE / name).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
