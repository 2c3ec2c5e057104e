import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_reconstruct.algorithms import InputError
from napari_reconstruct.io import (
    ENDINGS,
    Axis,
    NamedImage,
    Recipe,
    Stream,
    _lazy,
    open_measurements,
    read_image,
    write_image,
)

TURN = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
VOLUME = NamedImage(
    np.random.default_rng(0).random((3, 40, 4), np.float32),
    (Axis("z", 2.5, "mm", 1), Axis("y", 0.5, "mm", -2), Axis("x", 0.25, "mm", 3)),
    TURN,
    Recipe("smooth", {"penalty": 2.0}),
)


@pytest.mark.parametrize("ending", [".tif", ".nii.gz", ".nii", ".zarr"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("lazy", [False, True])
def test_values_geometry_and_recipe_survive(ending, dtype, lazy, tmp_path, monkeypatch):
    if lazy:
        monkeypatch.setattr(_lazy, "LOADED_WHOLE", 0)
    image = replace(VOLUME, data=(100 * VOLUME.data).astype(dtype))
    write_image(tmp_path / f"v{ending}", image, overwrite=False)
    back = read_image(tmp_path / f"v{ending}")
    assert isinstance(back.data, np.ndarray) is not lazy
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(back.data))[1:], image.data[1:], strict=True)
    np.testing.assert_allclose(back.affine, VOLUME.affine)
    assert (back.axes, back.recipe) == (image.axes, image.recipe)


@pytest.mark.parametrize(
    "settings",
    [
        {"imagej": True, "resolution": (4, 2), "metadata": {"axes": "ZYX", "spacing": 2.5, "unit": "micron"}},
        {
            "ome": True,
            "compression": "zlib",
            "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.5},
        },
    ],
)
def test_other_programs_tiffs_are_read_lazily_with_their_pixel_size(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(_lazy, "LOADED_WHOLE", 0)
    tifffile.imwrite(tmp_path / "v.tif", VOLUME.data, photometric="minisblack", **settings)
    image = read_image(tmp_path / "v.tif")
    np.testing.assert_array_equal(image.data[:, 5], VOLUME.data[:, 5])
    assert image.axes == (Axis("z", 2.5, "um"), Axis("y", 0.5, "um"), Axis("x", 0.25, "um"))


@pytest.mark.parametrize("ending", [".png", ".tif"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("colours", [(), (3,), (4,)])
def test_grey_and_colour_keep_all_their_bits(ending, dtype, colours, tmp_path):
    pixels = np.random.default_rng(0).integers(np.iinfo(dtype).max, size=(5, 6, *colours), dtype=dtype)
    write_image(
        tmp_path / f"p{ending}",
        NamedImage(pixels, "YXS"[: pixels.ndim]),
        overwrite=False,
    )
    np.testing.assert_array_equal(read_image(tmp_path / f"p{ending}").data, pixels, strict=True)
    if dtype is np.uint8:
        np.testing.assert_array_equal(Image.open(tmp_path / f"p{ending}"), pixels)


@pytest.mark.parametrize("ending", [".tif", ".npy", ".nii.gz", ".zarr"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(ending, tmp_path):
    def items():
        yield VOLUME.data[0]
        raise KeyboardInterrupt

    path = tmp_path / f"v{ending}"
    write_image(path, VOLUME, overwrite=False)
    with pytest.raises(InputError, match="exists"):
        write_image(path, VOLUME, overwrite=False)
    with pytest.raises(KeyboardInterrupt):
        write_image(
            path, replace(VOLUME, data=Stream((3, 40, 4), np.dtype("f4"), (0,), items())), overwrite=True
        )
    assert list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(read_image(path).data, VOLUME.data)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02 no such format " * 40], ids=["empty", "wrong kind"])
def test_an_empty_or_foreign_file_gets_one_line(ending, content, tmp_path):
    (tmp_path / f"bad{ending}").write_bytes(content)
    with pytest.raises(InputError, match=r"^[^\n]*bad[^\n]*$"):
        open_measurements(tmp_path / f"bad{ending}")


@pytest.mark.parametrize("ending", [".tif", ".png", ".npy", ".nii", ".nii.gz"])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_a_truncated_image_gets_one_line(ending, share, tmp_path):
    path, pixels = (
        tmp_path / f"cut{ending}",
        np.random.default_rng(0).integers(255, size=(6, 50, 50), dtype=np.uint8),
    )
    pixels = pixels[0] if ending == ".png" else pixels
    write_image(path, NamedImage(pixels), overwrite=False)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"^[^\n]*cut[^\n]*$"):
        read_image(path)


def test_a_header_that_claims_too_much_is_refused(tmp_path):
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        )
    zarr.create_array(tmp_path / "huge.zarr", shape=(10**6,) * 3, chunks=(1, 9, 9), dtype="f4")
    for name in ("huge.npy", "huge.zarr"):
        with pytest.raises(InputError, match="claims"):
            read_image(tmp_path / name)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]))
    np.savez(tmp_path / "a.npz", k=np.array([{}]))
    zarr.create_array(tmp_path / "a.zarr", shape=(2, 2), dtype="f4", zarr_format=2)
    metadata = tmp_path / "a.zarr/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]}))
    for name in ("a.npy", "a.npz", "a.zarr"):
        with pytest.raises(InputError, match="pickle"):
            open_measurements(tmp_path / name)
