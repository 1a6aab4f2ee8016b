import errno

import h5py
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr

from napari_probeloc import Cancelled, ProbelocError
from napari_probeloc.images.pyramid import open_pyramid
from napari_probeloc.images.pyramid_writing import write_pyramid
from napari_probeloc.images.stack import Stack
from napari_probeloc.images.stack_files import open_stack
from napari_probeloc.images.zarr_stacks import open_zarr_levels

VALUES = np.random.default_rng(0).integers(0, 60000, (2, 9, 12, 14), dtype=np.uint16)
VOXEL_UM = (50.0, 40.0, 30.0)


def with_itk(path, compress=False):
    image = sitk.GetImageFromArray(VALUES[1])
    image.SetSpacing([size / 1000 for size in VOXEL_UM[::-1]])
    sitk.WriteImage(image, path, compress)
    return path


def ome_tiff(path):
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL_UM)}
    tifffile.imwrite(path, VALUES, ome=True, photometric="minisblack", metadata={"axes": "CZYX", **sizes})
    return path


def hyperstack(path):
    facts = {"axes": "ZCYX", "spacing": 50, "unit": "um"}
    tifffile.imwrite(path, VALUES.swapaxes(0, 1), imagej=True, resolution=(1 / 30, 1 / 40), metadata=facts)
    return path


def ome_zarr(path, zarr_format=2):
    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    datasets = []
    for level in (0, 1):
        values = VALUES[None, :, :, :: 2**level, :: 2**level]
        group.create_array(str(level), shape=values.shape, dtype=values.dtype)[:] = values
        scale = [1, 1, 50, 40 * 2**level, 30 * 2**level]
        datasets.append({"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]})
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    facts = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    group.attrs.update(facts if zarr_format == 2 else {"ome": facts})
    return path


def imaris(path):
    def letters(value):
        return np.frombuffer(str(value).encode(), "S1")

    with h5py.File(path, "w") as file:
        info = file.create_group("DataSetInfo/Image")
        for number, (size, um) in enumerate(zip(VALUES.shape[:0:-1], VOXEL_UM[::-1])):
            info.attrs[f"ExtMin{number}"], info.attrs[f"ExtMax{number}"] = letters(100), letters(100 + size * um)
        for channel, values in enumerate(VALUES):
            own = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {channel}")
            own["Data"] = np.pad(values, [(0, 16 - size) for size in values.shape])
            own.attrs.update({f"ImageSize{axis}": letters(size) for axis, size in zip("ZYX", values.shape)})
    return path


def big_data_viewer(path):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        for channel, values in enumerate(VALUES):
            file[f"t00000/s{channel:02}/0/cells"] = values.view(np.int16)
    setup = "<ViewSetup><id>{}</id><voxelSize><unit>µm</unit><size>30 40 50</size></voxelSize></ViewSetup>"
    loader = f"<ImageLoader><hdf5>{path.stem}.h5</hdf5></ImageLoader>"
    path.write_text(f"<SpimData>{loader}{setup.format(0)}{setup.format(1)}</SpimData>", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "write", "channel", "voxel_um"),
    [
        ("a.nii", with_itk, None, VOXEL_UM),
        ("a.nii.gz", with_itk, None, VOXEL_UM),
        ("a.nrrd", with_itk, None, None),  # ITK records no unit there
        ("a.nhdr", lambda path: with_itk(path, True), None, None),
        ("a.ome.tif", ome_tiff, 1, VOXEL_UM),
        ("a.tif", hyperstack, 1, VOXEL_UM),
        ("a.zarr", ome_zarr, 1, VOXEL_UM),
        ("a.ome.zarr", lambda path: ome_zarr(path, 3), 1, VOXEL_UM),
        ("a.ims", imaris, 1, VOXEL_UM),
        ("a.xml", big_data_viewer, 1, VOXEL_UM),
    ],
)
def test_every_format_gives_the_same_planes_and_sizes(tmp_path, name, write, channel, voxel_um):
    stack = open_stack(write(tmp_path / name), channel)
    assert stack.voxel_um == (voxel_um and pytest.approx(voxel_um, rel=1e-5))
    np.testing.assert_array_equal(stack.read(5, 9), VALUES[1, 5:])
    write_pyramid(stack, VOXEL_UM, tmp_path / "pyramid")
    np.testing.assert_array_equal(open_pyramid(tmp_path / "pyramid")[0].array[:], VALUES[1])
    if channel is not None:
        with pytest.raises(ProbelocError, match="holds 2 channels"):
            open_stack(tmp_path / name)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.nrrd", "a.ims"])
def test_a_cut_file_is_named(tmp_path, name):
    path = (imaris if name == "a.ims" else with_itk)(tmp_path / name)
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(ProbelocError, match=name):
        write_pyramid(open_stack(path, 0), VOXEL_UM, tmp_path / "pyramid")
    assert not (tmp_path / "pyramid").exists()


def test_another_programs_pyramid_keeps_its_levels(tmp_path):
    levels = open_zarr_levels(ome_zarr(tmp_path / "a.zarr"), 0)
    assert levels[1].factors.tolist() == [1, 2, 2]
    np.testing.assert_array_equal(levels[1].array[:], VALUES[0, :, ::2, ::2])


@pytest.mark.parametrize("stop", [Cancelled(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_stopped_conversion_never_passes_as_whole_and_goes_on_where_it_was(tmp_path, stop):
    values, read, faults = np.arange(200 * 64, dtype=np.uint16).reshape(200, 8, 8), [], [stop]

    def planes(start, end):
        if start >= 128 and faults:
            raise faults[0]
        read.append(start)
        return values[start:end]

    stack = Stack(tmp_path / "a", (), values.shape, values.dtype, None, planes)
    with pytest.raises((Cancelled, ProbelocError)):
        write_pyramid(stack, VOXEL_UM, tmp_path / "pyramid")
    assert not (tmp_path / "pyramid").exists()
    faults.clear()
    write_pyramid(stack, VOXEL_UM, tmp_path / "pyramid")
    assert sorted(read) == list(range(0, 200, 32))
    np.testing.assert_array_equal(open_pyramid(tmp_path / "pyramid")[0].array[:], values)
