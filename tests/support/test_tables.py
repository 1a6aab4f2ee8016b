import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_probeloc import ProbelocError
from napari_probeloc.support.tables import read_table
from napari_probeloc.support.text import natural_order, safe_file_name

CLEAN = "name,ap_um,dv_um\ncafé,1200.5,-3\nb,7,0.25\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "european": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ",").encode(),
    "title and gaps": ("Mouse 12, day 3\n\n" + CLEAN.replace("\nb", "\n,,\n\nb")).encode(),
    "typed header": CLEAN.replace("name,ap_um,dv_um", "Name, AP (µm), DV um").encode(),
    "quoted decimal commas": 'name,ap_um,dv_um\ncafé,"1200,5",-3\nb,7,"0,25"\n'.encode(),
}


def table_of(folder, content):
    (folder / "t.csv").write_bytes(content)
    return read_table(folder / "t.csv", ["ap_um", "dv_um"])


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    table = table_of(tmp_path, SAVED[form])
    assert table.texts("name") == ["café", "b"]
    assert table.numbers("ap_um").tolist() == [1200.5, 7]
    assert table.numbers("dv_um").tolist() == [-3, 0.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"ap_um\tdv_um\n1,200\t3\n", "line 2.*ambiguous"),
        (b"ap_um;dv_um\n1.200,5;3\n", "line 2.*has a point"),
        (b"ap_um,dv_um\n1,2\n3 mm,4\n", 'line 3: ap_um "3 mm" is not a number'),
        (b"ap_um,dv_um\n1,5,2,5\n", "line 2 has 4 values"),
        (b"ap_um,dv_um\n,2\n", "line 2.*not a number"),
        (b"ap_un,dv_um\n1,2\n", 'Did you mean "ap_um"'),
        (b"", "is empty"),
        ("ap_um,dv_um,имя мыши\n1,2,3".encode("cp1251"), "regional encoding"),
        (b"PK\x03\x04\0\0\0\0\0\0\x81\xff\xd8\0", "not a text file"),
    ],
)
def test_a_bad_table_names_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(ProbelocError, match=f"(?s)t.csv.*{message}"):
        table_of(tmp_path, content).numbers("ap_um")


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8), st.sampled_from([(",", "."), (";", ","), ("\t", ".")]))
def test_numbers_survive_any_dialect(tmp_path_factory, values, dialect):
    rows = "".join(f"{repr(value).replace('.', dialect[1])}{dialect[0]}0\n" for value in values)
    table = table_of(tmp_path_factory.mktemp("t"), f"ap_um{dialect[0]}dv_um\n{rows}".encode())
    np.testing.assert_array_equal(table.numbers("ap_um"), values)


@pytest.mark.slow
@given(st.text(max_size=30))
def test_any_name_makes_one_harmless_file_name(name):
    safe = safe_file_name(name)
    assert safe and not set(safe) & set('/\\:*?"<>|') and not safe.startswith(".")


def test_numbers_in_names_sort_by_value():
    assert sorted(["s10", "S2", "s1"], key=natural_order) == ["s1", "S2", "s10"]
