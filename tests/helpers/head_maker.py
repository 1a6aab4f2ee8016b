"""CT and MR images of a head, simulated around any atlas's brain, and DICOM files."""

import locale

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_probeloc import load_atlas
from napari_probeloc.ct.envelope import build_envelope
from napari_probeloc.geometry import affine, polyline


def tissues(atlas, positions):
    """The shares of brain, bone and scalp, with a gap in the bone where the spinal cord leaves."""
    envelope = build_envelope(atlas)
    out, own = (values / envelope.size_um for values in (envelope.outside_um(positions), positions - envelope.centre))
    is_cord = (own[..., 0] > 0.6) & (np.hypot(own[..., 1] - 0.2, own[..., 2]) < 0.15)
    is_head = np.linalg.norm(own / [1.5, 0.85, 1.0], axis=-1) < 1
    is_bone = (out > 0) & (out < 0.035 + 0.03 * (own[..., 1] > 0.2)) & ~is_cord
    return out <= 0, is_bone, is_head & (out > 0) & ~is_bone


class Head:
    """`to_atlas` takes its voxels to the atlas."""

    def __init__(self, atlas, seed=0, degrees=20.0, side=150, scales=(1.04, 0.93, 0.98), voxels_in_brain=62):
        self.atlas, self.envelope, self.rng = atlas, build_envelope(atlas), np.random.default_rng(seed)
        self.size_um, self.voxel_um = self.envelope.size_um, self.envelope.size_um / voxels_in_brain
        turn = Rotation.from_rotvec(degrees * polyline.normalize(self.rng.normal(size=3)), degrees=True).as_matrix()
        self.to_atlas = np.eye(4)
        self.to_atlas[:3, :3] = turn / np.array(scales)[:, None] * self.voxel_um
        self.to_atlas[:3, 3] = self.envelope.centre - self.to_atlas[:3, :3] @ np.full(3, side / 2)
        self.positions = affine.apply(self.to_atlas, affine.grid_points((side,) * 3))
        brain, bone, scalp = tissues(atlas, self.positions)
        self.values = np.select([bone, brain | scalp], [2200, 30], -1000).astype(np.float32)

    def place(self, *shares):
        """An atlas position, in brain sizes from the brain's centre."""
        return self.envelope.centre + self.size_um * np.array(shares)

    def voxels(self, positions):
        return affine.apply(np.linalg.inv(self.to_atlas), positions)

    def ball(self, centre, share, value, where=True):
        self.values[(np.linalg.norm(self.positions - centre, axis=-1) < share * self.size_um) & where] = value

    def wire(self, *positions):
        points = polyline.densify(self.voxels(np.array(positions)), 0.1)
        amounts = 35_000 * np.gradient(polyline.arc_lengths(points))
        for corner in np.ndindex(2, 2, 2):
            at = np.floor(points).astype(int) + corner
            np.add.at(self.values, tuple(at.T), amounts * np.prod(1 - np.abs(points - at), axis=1))
        return positions[-1]

    def scan(self):
        return (ndimage.gaussian_filter(self.values, 0.7) + self.rng.normal(0, 50, self.values.shape)).astype("f4")

    def errors_um(self, project):
        inner = self.envelope.centre + 0.7 * (self.envelope.surface[:300] - self.envelope.centre)
        return np.linalg.norm(project.volume_to_atlas(self.voxels(inner)) - inner, axis=1)


def write_dicom(folder, image, series="1.2.3", name="head", slope=2, intercept=-1000):
    """Files whose names and numbers are in no order."""
    folder.mkdir(exist_ok=True)
    before = locale.setlocale(locale.LC_ALL)  # ITK's writer resets it
    writer, directions = sitk.ImageFileWriter(), np.reshape(image.GetDirection(), (3, 3))
    writer.KeepOriginalImageUIDOn()
    for z, number in enumerate(np.random.default_rng(0).permutation(image.GetDepth())):
        plane = sitk.Cast(image[:, :, z], sitk.sitkFloat64)
        tags = {"0008|0060": "CT", "0020|000e": series, "0008|103e": name, "0020|0013": number}
        tags |= {"0028|1053": slope, "0028|1052": intercept, "0028|0100": 16, "0028|0101": 16, "0028|0102": 15}
        tags["0028|0103"] = 1
        tags["0020|0032"] = "\\".join(f"{v:.6f}" for v in image.TransformIndexToPhysicalPoint((0, 0, z)))
        tags["0020|0037"] = "\\".join(f"{v:.8f}" for v in directions.T[:2].ravel())
        for tag, value in tags.items():
            plane.SetMetaData(tag, str(value))
        writer.SetFileName(str(folder / f"{name}{number}.dcm"))
        writer.Execute(plane)
    locale.setlocale(locale.LC_ALL, before)
    return folder


def rat_head(data, folder, seed=2):
    """A head around a coarse Waxholm rat, whose atlas, with an MR image of a head, is written to rat.toml."""
    rat = load_atlas("waxholm_rat", data / "atlas_files/rat")
    labels, step_um = np.pad(rat.labels[::5, ::5, ::5], 12), 5 * rat.voxel_um
    brain, bone, scalp = tissues(rat, (affine.grid_points(labels.shape) - 12) * step_um)
    noise = np.random.default_rng(0).normal(0, 6, labels.shape)
    image = np.select([bone, brain, scalp], [10, 120.0 + labels % 7 * 15, 90], 0) + noise
    np.save(folder / "labels.npy", labels)
    np.save(folder / "mr.npy", image.astype("f4"))
    (folder / "rat.toml").write_text(
        f"labels = 'labels.npy'\nstructures = '{data / 'atlas_files/rat/WHS_SD_v4_labels.txt'}'\norientation = 'asl'\n"
        f"voxel_um = {step_um.tolist()}\n[[reference]]\nfile = 'mr.npy'\nskull = true\n"
    )
    return Head(load_atlas(folder / "rat.toml"), seed=seed, degrees=30, side=190, voxels_in_brain=55)
