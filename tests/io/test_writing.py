"""What we write comes back whole, and other programs read it right."""

import pickle
import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import ome_types
import pytest
import SimpleITK
import tifffile
import zarr
from hypothesis import given, settings, strategies as st
from ome_zarr_models.v04.image import Image as OmeZarr
from scipy.spatial.transform import Rotation

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.io import Axis, NamedImage, Stream, _lazy, read_image, write_image
from tests.helpers import command

pytestmark = pytest.mark.usefixtures("here")

AXES = {
    "t": Axis("t", 500, "ms", 20),
    "z": Axis("z", 2, "um", -4),
    "y": Axis("y", 250, "nm", 1000),
    "x": Axis("x", 125, "nm"),
    "?": Axis("?", 3, "um", 1),
    **{name: Axis(name) for name in "cspq"},
}
SIZES = {"t": 5, "z": 6, "y": 7, "x": 8, "c": 2, "s": 3, "p": 4, "q": 2, "?": 5}
LAYOUTS = [
    "yx",
    "zyx",
    "tyx",
    "cyx",
    "yxs",
    "zcyx",
    "tzcyx",
    "xyz",
    "xyzt",
    "tpyx",
    "ptczyx",
    "czyxs",
    "?????",
    "x",
]


def image_of(layout, dtype="f4", sizes=SIZES):
    data = np.random.default_rng(0).integers(100, size=[sizes[name] for name in layout]).astype(dtype)
    return NamedImage(data, [AXES[name] for name in layout])


def in_order(image, letters):
    return image.data.transpose([image.layout.index(letter) for letter in letters.upper()])


def streamed(image, stack_axes):
    blank = Stream(image.data.shape, image.data.dtype, stack_axes, iter(()))
    return replace(image, data=replace(blank, items=(image.data[key] for key in blank.keys())))  # noqa: SIM118


@settings(max_examples=80)
@given(st.data(), st.sampled_from([".tif", ".ome.tif", ".zarr", ".nii", ".npy"]), st.booleans())
def test_any_axes_in_any_order_come_back_from_a_stream_in_any_order(data, ending, is_large):
    layout = data.draw(st.lists(st.sampled_from("tzyxcspq?"), min_size=1, max_size=5, unique=True))
    sizes = SIZES | dict.fromkeys(data.draw(st.sets(st.sampled_from(layout), max_size=2)), 1)
    image = image_of(layout, data.draw(st.sampled_from(["u1", "f4", "f8", "i2"])), sizes)
    stack_axes = data.draw(st.permutations(range(len(layout))))[: data.draw(st.integers(0, len(layout) - 1))]
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(_lazy, "LOADED_WHOLE", 0 if is_large else 2**30)
        write_image(Path(folder, f"a{ending}"), streamed(image, tuple(stack_axes)))
        back = read_image(Path(folder, f"a{ending}"))
        assert len(list(Path(folder).iterdir())) == 1
        np.testing.assert_array_equal(
            np.asarray(pickle.loads(pickle.dumps(back.data))), image.data, strict=True
        )
        np.testing.assert_array_equal(back.data[..., -1], image.data[..., -1])
    assert ending == ".npy" or back.axes == image.axes


@pytest.mark.parametrize("layout", ["yx", "zyx", "tyx", "cyx", "zcyx", "tczyx", "xyzt"])
@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_a_tif_is_a_hyperstack_with_its_axes_unit_and_frame_interval(layout, dtype):
    write_image("a.tif", image := image_of(layout, dtype))
    with tifffile.TiffFile("a.tif") as file:
        series, stated = file.series[0], file.imagej_metadata
        assert series.axes == "".join(letter for letter in "TZCYX" if letter in image.layout)
        np.testing.assert_array_equal(series.asarray(), in_order(image, series.axes))
        assert (stated["unit"], file.pages.first.resolution) == ("nm", (1 / 125, 1 / 250))
        assert stated.get("spacing") == (2000 if "z" in layout else None)
        assert stated.get("finterval") == (0.5 if "t" in layout else None)


@pytest.mark.parametrize("layout", ["zyx", "tzcyx", "xyzt", "tpyx", "yxs"])
def test_an_ome_tif_is_valid_ome_with_an_image_for_each_position(layout):
    write_image("a.ome.tif", image := image_of(layout, "u1"))
    described = ome_types.from_tiff("a.ome.tif")
    assert len(described.images) == (4 if "p" in layout else 1)
    pixels = described.images[-1].pixels
    assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (125, "nm")
    assert (pixels.size_z, pixels.size_t) == tuple(SIZES[name] if name in layout else 1 for name in "zt")
    if "z" in layout:
        assert (pixels.physical_size_z, pixels.physical_size_z_unit.value) == (2, "µm")
    if "t" in layout:
        assert (pixels.time_increment, pixels.time_increment_unit.value) == (500, "ms")
    with tifffile.TiffFile("a.ome.tif") as file:
        last = file.series[-1]
        expected = in_order(image, "P" + last.axes)[-1] if "p" in layout else in_order(image, last.axes)
        np.testing.assert_array_equal(last.asarray(), expected)


def test_channel_names_pass_to_the_result():
    tifffile.imwrite(
        "a.ome.tif", image_of("cyx").data, metadata={"axes": "CYX", "Channel": {"Name": ["DAPI", "<b>"]}}
    )
    command("smooth a.ome.tif -o b.zarr")
    command("smooth b.zarr -o c.ome.tif")
    assert [channel.name for channel in ome_types.from_tiff("c.ome.tif").images[0].pixels.channels] == [
        "DAPI",
        "<b>",
    ]


def test_whole_numbers_that_ome_cannot_hold_are_refused():
    with pytest.raises(InputError, match="32 bits"):
        write_image("a.ome.tif", np.full((2, 2), 2**40))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_zarr_is_valid_ome_zarr(layout):
    write_image("a.zarr", image := image_of(layout))
    root = zarr.open_group("a.zarr", mode="r")
    groups = [root] if "multiscales" in root.attrs else [group for _, group in root.groups()]
    assert sum(group["0"].size for group in groups) == image.data.size
    for group in groups:
        axes = OmeZarr.from_zarr(group).attributes.multiscales[0].axes
    if "t" in layout:
        assert (axes[0].type, axes[0].unit) == ("time", "millisecond")
    if layout == "xyzt":
        assert [axis.unit for axis in axes[1:]] == ["micrometer", "nanometer", "nanometer"]
        np.testing.assert_array_equal(root["0"], image.data.T)


def test_a_large_zarr_has_a_pyramid_whose_levels_overlay():
    y, x = np.indices((2100, 1028), np.float32)
    write_image(
        "a.zarr", NamedImage(np.stack([3 * y + x, x]), (Axis("c"), Axis("y", 2, "um", 10), Axis("x")))
    )
    root = zarr.open_group("a.zarr", mode="r")
    levels = OmeZarr.from_zarr(root).attributes.multiscales[0].datasets
    assert [root[level.path].shape for level in levels] == [(2, 2100, 1028), (2, 1050, 514), (2, 525, 257)]
    scale, shift = levels[2].coordinateTransformations
    _, row, column = np.array(scale.scale) * (0, 500, 200) + shift.translation
    assert root["2"][0, 500, 200] == 3 * (row - 10) / 2 + column


@pytest.mark.parametrize("layout", ["zyx", "xyz", "tzyx", "tyx", "zyxs", "qyx", "pzyx"])
def test_itk_reads_a_nifti_with_x_first_and_in_millimetres(layout):
    write_image("a.nii.gz", image := image_of(layout, "u1"))
    theirs = SimpleITK.ReadImage("a.nii.gz")
    expected = in_order(image, "".join(letter for letter in "pqtzyxs" if letter in layout))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(theirs).squeeze(), expected)
    np.testing.assert_allclose(theirs.GetSpacing()[:2], (125e-6, 250e-6), rtol=1e-6)
    if "t" in layout:
        assert theirs.GetSpacing()[3] == pytest.approx(0.5)


@pytest.mark.parametrize("shape", [(12, 14), (12, 14, 8), (12, 14, 8, 3)])
@pytest.mark.parametrize("codes", [(4, 4), (1, 0), (1, 3)])
@pytest.mark.parametrize("between", ["r.nii", "r.tif"])
def test_a_nifti_keeps_its_codes_time_step_and_oblique_place(shape, codes, between):
    affine = nibabel.affines.from_matvec(
        Rotation.from_rotvec([0.3, 0.2, 0.5]).as_matrix() * [-1, 1.5, 3], [10, -20, 30]
    )
    source = nibabel.Nifti1Image(np.ones(shape, "f4"), None)
    source.set_qform(affine, codes[0])
    source.set_sform(affine + np.eye(4, k=3) * 7 * (codes == (1, 3)), codes[1])
    source.header.set_xyzt_units("mm", "sec")
    source.header["pixdim"][4] = 2.5
    source.to_filename("a.nii")
    assert (
        command(f"resample a.nii --factor 2 -o {between}")
        == command(f"resample {between} --factor 1 -o b.nii")
        == 0
    )
    before, after = (nibabel.load(name).header for name in ("a.nii", "b.nii"))
    assert after.get_data_shape() == (24, 28, 16, 3)[: len(shape)]
    assert (after["qform_code"], after["sform_code"]) == codes
    halved = nibabel.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    halved[2] = halved[2] if len(shape) > 2 else [0, 0, 1, 0]
    for form in ("get_qform", "get_best_affine"):
        np.testing.assert_allclose(getattr(after, form)(), getattr(before, form)() @ halved, atol=1e-4)
    if len(shape) == 4:
        assert (after.get_zooms()[3], after.get_xyzt_units()) == (2.5, ("mm", "sec"))


def recalibrate_zarr():
    group = zarr.open_group("a.zarr", mode="a")
    (described,) = group.attrs["multiscales"]
    described["axes"][2]["unit"] = "micrometer"
    described["datasets"][0]["coordinateTransformations"][0]["scale"][2] = 0.25
    group.attrs["multiscales"] = [described]


def recalibrate_tif():
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["XResolution"].overwrite((1, 250))


def recalibrate_ome():
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace('X="125.0"', 'X="250.0"').encode()
    )


def recalibrate_nifti():
    file = nibabel.load("a.nii", mmap=False)
    nibabel.Nifti1Image(file.get_fdata(), file.affine @ np.diag([2, 1, 1, 1]), file.header).to_filename(
        "a.nii"
    )


@pytest.mark.parametrize(
    ("name", "recalibrate", "x"),
    [
        ("a.zarr", recalibrate_zarr, Axis("x", 0.25, "um")),
        ("a.tif", recalibrate_tif, Axis("x", 250, "nm")),
        ("a.ome.tif", recalibrate_ome, Axis("x", 250, "nm")),
        ("a.nii", recalibrate_nifti, Axis("x", 0.25, "um")),
    ],
)
def test_a_recalibration_by_another_program_outranks_our_record(name, recalibrate, x):
    write_image(name, image_of("zyx"))
    recalibrate()
    assert read_image(name).axes == (AXES["z"], AXES["y"], x)


def test_slices_that_were_renamed_as_frames_are_frames():
    write_image("a.tif", image_of("zyx"))
    tifffile.tiffcomment("a.tif", tifffile.tiffcomment("a.tif").replace("slices=", "finterval=9\nframes="))
    assert read_image("a.tif").axes[0] == Axis("t", 9, "s")


def test_a_smoothed_png_stays_on_its_scale():
    write_image("a.png", np.random.default_rng(0).integers(100, 110, (16, 16), np.uint8))
    command("smooth a.png -o b.png")
    assert read_image("b.png").data.mean() == pytest.approx(104.5, abs=1)
