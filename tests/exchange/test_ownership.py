"""No command replaces an input, a file of the user's, or another brain's results."""

import numpy as np
import pandas as pd
import pytest
from helpers.common import LEFT_TRACK, contents, probe_table, write_points, write_study

import napari_probeloc as probeloc
from napari_probeloc import ProbelocError, run_study
from napari_probeloc.exchange.ownership import write_own_file


def make_study(folder, name="brain", track="t.csv", shift_um=0):
    folder.mkdir(exist_ok=True)
    write_points(folder / track, np.add(LEFT_TRACK, [shift_um, 0, 0]))
    study = write_study(folder, probe_table(model="tetrode", track=track))
    study.write_text(study.read_text().replace('"brain"', f'"{name}"'))
    return study


def test_results_do_not_replace_an_input(tmp_path):
    study = make_study(tmp_path, track="tracks.csv")
    before = contents(tmp_path)
    with pytest.raises(ProbelocError, match=r"tracks\.csv: is an input"):
        run_study(study, tmp_path)
    assert contents(tmp_path) == before
    run_study(study, tmp_path / "out")
    with pytest.raises(ProbelocError, match=r"tracks\.csv: is an input"):
        probeloc.write_results(probeloc.open_project(tmp_path / "out/brain.probeloc"), tmp_path / "out" / "..")


def test_an_export_does_not_replace_an_input_even_if_it_may_overwrite(tmp_path):
    run_study(make_study(tmp_path, track="p.csv"), tmp_path / "out")
    before = contents(tmp_path)
    with pytest.raises(ProbelocError, match=r"p\.csv: is an input"):
        probeloc.export(tmp_path / "out/brain.probeloc", "brainglobe", tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("sites.csv", "probe,shank,channel\np,0,0\n"),
        ("points.csv", "name,ap_um,dv_um,ml_um\nlesion,1,2,3\n"),
        ("tracks.csv", "track,ap_um,dv_um,ml_um\np,1,2,3\n"),
        ("report.html", "<html><title>Mine</title></html>"),
    ],
)
def test_results_do_not_replace_a_file_of_the_users(project, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(ProbelocError, match=f"{name}: would be replaced"):
        probeloc.write_results(project, tmp_path)
    assert (tmp_path / name).read_text() == text


def test_an_earlier_releases_results_are_replaced_but_not_a_table_with_the_users_notes(tmp_path):
    study, out = make_study(tmp_path), tmp_path / "out"
    first = run_study(study, out)
    for name, columns in {"sites": 12, "clusters": 12, "tracks": 4, "points": 7, "insertions": 19}.items():
        pd.read_csv(out / f"{name}.csv").iloc[:, :columns].to_csv(out / f"{name}.csv", index=False)
    (out / "findings.csv").unlink()
    assert run_study(study, out).warnings == first.warnings and "confidence" in pd.read_csv(out / "tracks.csv")
    pd.read_csv(out / "sites.csv").assign(notes="noisy").to_csv(out / "sites.csv", index=False)
    with pytest.raises(ProbelocError, match=r"sites\.csv: would be replaced"):
        run_study(study, out)


@pytest.mark.parametrize("has_report", [True, False])
def test_another_brains_results_are_kept(tmp_path, has_report):
    out = tmp_path / "out"
    run_study(make_study(tmp_path, "A & B"), out)
    before = (out / "sites.csv").read_bytes()
    if not has_report:
        (out / "report.html").unlink()
    second = make_study(tmp_path, "second", shift_um=500)
    assert '"A & B"' in run_study(second, out).warnings[0]
    assert (out / "A & B_earlier_results_1/sites.csv").read_bytes() == before != (out / "sites.csv").read_bytes()
    assert "A & B" not in " ".join(run_study(second, out).warnings)


def test_another_brain_of_the_same_name_is_refused_but_a_copied_study_is_not(tmp_path):
    out = tmp_path / "out"
    run_study(make_study(tmp_path / "one"), out)
    run_study(make_study(tmp_path / "copy"), out)
    before = contents(out)
    with pytest.raises(ProbelocError, match='another brain that is also named "brain"'):
        run_study(make_study(tmp_path / "two", shift_um=500), out)
    assert contents(out) == before


@pytest.mark.parametrize("name", ["summary.csv", "cohort_sites.csv", "cohort.html"])
def test_a_cohort_does_not_replace_a_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("brain,weight_g\nm1,25\n")
    with pytest.raises(ProbelocError, match=f"{name}: would be replaced"):
        probeloc.run_studies([make_study(tmp_path)], tmp_path, workers=0)


def test_a_channel_map_replaces_only_its_own_file(tmp_path):
    file = tmp_path / "map.imro"
    for content in (b"first", b"second"):
        write_own_file(file, content)
        assert file.read_bytes() == content
    file.write_bytes(b"mine")
    with pytest.raises(ProbelocError, match="exists already"):
        write_own_file(file, b"third")
    assert file.read_bytes() == b"mine"
