from napari_probeloc.workflow.stamps import Stamp, digest_files, digest_inputs, read_current_stamp


def test_a_stamp_holds_until_a_namesake_of_an_input_or_an_output_changes(tmp_path):
    (data := tmp_path / "data").mkdir()
    study, raw, meta, other, sites = files = [
        *(data / name for name in ("study.toml", "run.ap.bin", "run.ap.meta", "notes.txt")),
        tmp_path / "sites.csv",
    ]
    for file in files:
        file.write_text("1")

    def is_current_after_changing(file):
        Stamp([raw.name], digest_inputs(study, None, [raw], tmp_path), digest_files([sites]), {}).save(tmp_path)
        file.write_text(file.read_text() + "1")
        return read_current_stamp(study, tmp_path, None, [sites]) is not None

    assert [is_current_after_changing(file) for file in (other, meta, study, sites)] == [True, False, False, False]
