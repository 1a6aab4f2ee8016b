import numpy as np
import pytest
import tifffile

from napari_probeloc import Cancelled, ProbelocError
from napari_probeloc.geometry import affine
from napari_probeloc.images.pyramid import open_pyramid
from napari_probeloc.images.pyramid_writing import write_pyramid
from napari_probeloc.images.stack_files import open_stack

VOLUME = np.random.default_rng(0).integers(0, 60000, (12, 201, 250)).astype(np.uint16)


def planes(folder):
    for number, plane in enumerate(VOLUME):
        tifffile.imwrite(folder / f"plane_{number}.TIF", plane)
    return folder


@pytest.mark.parametrize(
    "options", [{}, {"compression": "lzw"}, {"byteorder": ">"}, {"imagej": True, "truncate": True}]
)
def test_a_stack_reads_in_slabs(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, **options)
    stack = open_stack(tmp_path / "a.tif")
    np.testing.assert_array_equal(stack.read(3, 7), VOLUME[3:7])
    assert stack.voxel_um is None


def test_a_recorded_voxel_size_is_read_with_its_unit(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 0.05, "unit": "mm"}
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, imagej=True, resolution=(25, 50), metadata=metadata)
    assert open_stack(tmp_path / "a.tif").voxel_um == pytest.approx((50, 20, 40))
    metadata = {"axes": "ZYX", "PhysicalSizeZ": 50, "PhysicalSizeY": 20, "PhysicalSizeX": 40}
    tifffile.imwrite(tmp_path / "b.ome.tif", VOLUME, metadata=metadata)
    assert open_stack(tmp_path / "b.ome.tif").voxel_um == (50, 20, 40)


def test_planes_become_a_pyramid_that_other_readers_open(tmp_path):
    import ngff_zarr

    write_pyramid(open_stack(planes(tmp_path)), (50, 10, 10), tmp_path / "p.ome.zarr")
    full, half = open_pyramid(tmp_path / "p.ome.zarr")
    np.testing.assert_array_equal(full.array[:], VOLUME)
    assert half.array[2, 3, 4] == pytest.approx(VOLUME[2, 6:8, 8:10].mean(), abs=0.5)
    assert affine.apply(half.to_full, [2, 3, 4]).tolist() == [2, 6.5, 8.5]
    assert ngff_zarr.from_ngff_zarr(tmp_path / "p.ome.zarr").images[1].scale == {"z": 50, "y": 20, "x": 20}


def test_a_cancelled_conversion_leaves_no_pyramid(tmp_path):
    def cancel(step, fraction):
        if fraction > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        write_pyramid(open_stack(planes(tmp_path)), (1, 1, 1), tmp_path / "p.ome.zarr", cancel)
    assert not (tmp_path / "p.ome.zarr").exists()


def test_missing_cut_and_odd_planes_are_all_named(tmp_path):
    planes(tmp_path)
    (tmp_path / "plane_4.TIF").unlink()
    (tmp_path / "plane_7.TIF").write_bytes((tmp_path / "plane_7.TIF").read_bytes()[:9000])
    tifffile.imwrite(tmp_path / "plane_9.TIF", VOLUME[0, :50])
    with pytest.raises(
        ProbelocError, match=r"(?s)between plane_3.TIF and plane_5.*plane_7.TIF: is cut.*plane_9.TIF: is \(50"
    ):
        open_stack(tmp_path)


def test_two_channels_in_one_folder_are_refused(tmp_path):
    for name in [f"z{z}_c{c}.tif" for z in range(5) for c in range(2)]:
        tifffile.imwrite(tmp_path / name, VOLUME[0])
    with pytest.raises(ProbelocError, match="more than one series"):
        open_stack(tmp_path)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}])
def test_a_cut_stack_is_refused(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, **options)
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:700_000])
    with pytest.raises(ProbelocError, match=r"a\.tif"):
        open_stack(tmp_path / "a.tif").read(0, 12)
