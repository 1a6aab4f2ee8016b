import sys

import numpy as np
import pytest
import tifffile
from helpers.common import contents, write_study
from PIL import Image

from napari_probeloc import ProbelocError, run_study
from napari_probeloc.images.picture_files import open_pictures
from napari_probeloc.project.routes.sections.section_map import get_section_map
from napari_probeloc.sections.preprocessing.collection import parse_section_number

ROWS, COLUMNS = np.indices((160, 220))
BLOB = (200 * (np.hypot((ROWS - 80) / 60, (COLUMNS - 110) / 90) < 1) + COLUMNS % 7).astype(np.uint8)
RGB = np.dstack([BLOB, BLOB // 2, BLOB // 4])


def pixels(picture):
    with picture.open_tiles() as tiles:
        return tiles(slice(0, picture.shape[1]), slice(0, picture.shape[2]))


def imported(project, images, **settings):
    return project.set_sections(images, **{"plane": "coronal", "pixel_um": 50, "image_right": "right"} | settings)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "s").mkdir()
    for number in (1, 2, 10):
        tifffile.imwrite(tmp_path / "s" / f"m3_s{number}_x10.tif", BLOB + np.uint8(number))
    return tmp_path / "s"


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.png", lambda file: Image.fromarray(RGB).convert("RGBA").save(file)),
        ("a.TIF", lambda file: tifffile.imwrite(file, RGB, tile=(64, 64), compression="lzw")),
        ("a.tif", lambda file: tifffile.imwrite(file, RGB.transpose(2, 0, 1), photometric="minisblack", byteorder=">")),
        (
            "a.ome.tif",
            lambda file: tifffile.imwrite(
                file,
                np.stack([0 * RGB, RGB]).transpose(0, 3, 1, 2),
                photometric="minisblack",
                metadata={"axes": "ZCYX"},
            ),
        ),
    ],
)
def test_channels_come_first_whatever_the_file(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_array_equal(pixels(open_pictures(tmp_path / name)[0]), RGB.transpose(2, 0, 1))


def test_sixteen_bit_png_and_jpeg(tmp_path):
    Image.fromarray(BLOB.astype(np.uint16) * 300).save(tmp_path / "a.png")
    Image.fromarray(RGB).save(tmp_path / "a.jpg", quality=95)
    np.testing.assert_array_equal(pixels(open_pictures(tmp_path / "a.png")[0])[0], BLOB.astype(int) * 300)
    assert np.abs(pixels(open_pictures(tmp_path / "a.jpg")[0])[0] - BLOB.astype(int)).mean() < 5


def test_real_microscope_files_equal_their_own_readers(data):
    import liffile
    import nd2
    from pylibCZIrw import czi

    files = data / "formats" / "microscope"
    picture = open_pictures(files / "example-multichannel.nd2")[0]
    np.testing.assert_array_equal(pixels(picture), nd2.imread(files / "example-multichannel.nd2"))
    np.testing.assert_array_equal(
        pixels(open_pictures(files / "example-zstack.nd2")[0])[0], nd2.imread(files / "example-zstack.nd2").max(axis=0)
    )
    scenes = open_pictures(files / "WellD6-7_S2.czi")
    with czi.open_czi(str(files / "WellD6-7_S2.czi")) as file:
        np.testing.assert_array_equal(pixels(scenes[1])[0], file.read(scene=1, plane={"C": 0})[..., 0])
    assert scenes[1].name == "WellD6-7_S2.czi#2" and 0.05 < scenes[1].pixel_um < 10
    tiles = open_pictures(files / "PR2729_frameOrderCombinedScanTypes.lif")
    assert (
        max(pixels(tile).max() for tile in tiles)
        == liffile.imread(files / "PR2729_frameOrderCombinedScanTypes.lif").max()
    )
    assert 0.05 < tiles[0].pixel_um < 50 and pixels(open_pictures(files / "nuc_small.czi")[0]).any()


def test_a_missing_reader_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    with pytest.raises(ProbelocError, match=r"\[microscopes\]"):
        open_pictures(tmp_path / "a.nd2")


@pytest.mark.parametrize(
    ("name", "number"), [("m3_s012_x10.tif", 12), ("m3 slice 7.ome.tif", 7), ("M_S4.PNG", 4), ("a.nd2", None)]
)
def test_section_numbers(name, number):
    assert parse_section_number(name) == number


def test_order_is_by_number_or_as_listed_and_originals_stay(project, folder):
    before = contents(folder)
    assert imported(project, folder).names == ("m3_s1_x10.tif", "m3_s2_x10.tif", "m3_s10_x10.tif")
    assert imported(project, [folder / "m3_s10_x10.tif", folder / "m3_s1_x10.tif"]).names == (
        "m3_s10_x10.tif",
        "m3_s1_x10.tif",
    )
    assert contents(folder) == before


def test_unreadable_images_are_named_and_the_rest_kept(project, folder):
    (folder / "m3_s3.tif").write_bytes(b"not an image")
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (160, 220), np.uint8)).save(folder / "m3_s4.png")
    (folder / "m3_s4.png").write_bytes((folder / "m3_s4.png").read_bytes()[:5000])
    assert len(imported(project, folder).names) == 3
    warnings = project.results().warnings
    assert "m3_s3.tif" in warnings[0] and "m3_s4.png" in warnings[1]


@pytest.mark.parametrize(
    ("extra", "settings", "message"),
    [
        (("b_s02.tif", BLOB), {}, "section number 2 more than once: b_s02.tif and m3_s2_x10.tif"),
        (("b_s5.tif", RGB), {}, "most have 1, but b_s5.tif has 3"),
        (("overview.tif", BLOB), {}, "overview.tif, which has no section number"),
        (None, {"pixel_um": None}, "no pixel size, and m3_s1_x10.tif records none"),
        (None, {"pixel_um": 0.05}, "widest image 0.011 mm wide"),
        (None, {"pixel_um": 150}, "widest section 2.* mm wide, but synthetic_mouse_80um is 11.4"),
        (None, {"image_right": None}, "do not show left and right"),
        (None, {"plane": "sagittal"}, "Add first_section"),
        (None, {"dye_channel": 1}, "with 1 channel"),
    ],
)
def test_bad_series(project, folder, extra, settings, message):
    if extra:
        tifffile.imwrite(folder / extra[0], extra[1])
    with pytest.raises(ProbelocError, match=f"(?s){message}"):
        imported(project, folder, **settings)
    assert project._brain.state.series is None


def test_a_studys_section_problems_come_with_the_others(folder):
    (folder.parent / "p.csv").write_text("section,row,column\nm3_s3_x10.tif,5,5\n")
    body = '[sections]\nfolder = "s"\nplane = "coronal"\npixel_size = 50\n[[points]]\nname = "a"\nfile = "p.csv"'
    with pytest.raises(
        ProbelocError, match=r'(?s)Did you mean "pixel_um".*names the section.*left and right.*no pixel size'
    ):
        run_study(write_study(folder.parent, body), folder.parent / "out")


def test_a_recorded_pixel_size_and_one_file_per_channel(project, tmp_path):
    for name, image in {"a_s1_DAPI": BLOB, "a_s1_dii": BLOB // 2, "a_s2_dapi": BLOB}.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", image, imagej=True, resolution=(0.02, 0.02), metadata={"unit": "um"})
    assert imported(project, tmp_path, pixel_um=None, channel_files=["_dapi", "_dii"]).names == ("a_s1.tif",)
    slides = get_section_map(project._brain)
    np.testing.assert_array_equal(slides.open_levels(slides.included[0])[0].array[:], [BLOB, BLOB // 2])
    assert slides.included[0].pixel_um == 50 and "no file for _dii" in project.results().warnings[0]


def test_a_slide_is_split_in_reading_order_and_points_find_their_section(project, tmp_path):
    slide = np.full((460, 720), 250, np.uint8)
    for top, left in ((25, 10), (10, 250), (30, 490), (260, 20), (250, 260)):
        slide[top : top + 160, left : left + 220] -= BLOB
    tifffile.imwrite(tmp_path / "slide1.tif", slide)
    sections = imported(project, tmp_path, split_slides=True)
    assert sections.names == tuple(f"slide1.tif#{n}" for n in range(1, 6))
    sections.set_track("t", [("slide1.tif", 100, 600), ("slide1.tif", 330, 100)])
    assert [point[0] for point in project._brain.track("t").points] == [2, 3]


def test_a_large_scan_is_previewed_from_its_small_levels(project, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BLOB.repeat(25, 0).repeat(25, 1), tile=(512, 512), compression="zlib")
    imported(project, tmp_path, pixel_um=2)
    slides = get_section_map(project._brain)
    assert slides.open_levels(slides.included[0])[0].array.shape == (1, 4000, 5500)
    assert slides.read_preview(slides.included[0]).channels.size < 400_000
    assert slides.included[0].levelling.pivot == pytest.approx((2012, 2762), abs=20)


@pytest.mark.parametrize("values_at_once", [1, 10**9], ids=["one by one", "side by side"])
def test_copies_of_one_file_are_imported_in_their_order(project, tmp_path, monkeypatch, values_at_once):
    monkeypatch.setattr("napari_probeloc.project.routes.sections.importing._VALUES_AT_ONCE", values_at_once)
    (tmp_path / "s").mkdir()
    names = [f"a_s{number}.tif" for number in range(5)]
    for name in names:
        tifffile.imwrite(tmp_path / "s" / name, BLOB)
    assert list(imported(project, tmp_path / "s").names) == names
    sections = get_section_map(project._brain)
    assert len({section.pyramid for section in sections.included}) == 1
    np.testing.assert_array_equal(sections.open_levels(sections.included[-1])[0].array[0], BLOB)
