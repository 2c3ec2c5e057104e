"""A folder of numbered images as one stack, or one scan."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_reconstruct.algorithms import InputError, Lines
from napari_reconstruct.io import NamedImage, read_image, read_recipe, read_scan, write_image
from tests.helpers import command, disc, turn

pytestmark = pytest.mark.usefixtures("here")


def fill(names, values=None):
    for number, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write_image(name, NamedImage(np.full((4, 6), number if values is None else values, "u2"), "YX"))


@pytest.mark.parametrize(
    ("names", "layout", "shape"),
    [
        ([f"img{i}.tif" for i in range(1, 13)], "?YX", (12,)),
        ([f"{i}.png" for i in range(0, 120, 10)], "?YX", (12,)),
        ([f"run7_{i}_{angle:g}deg.tif" for i, angle in enumerate(np.arange(12) * 1.5)], "?YX", (12,)),
        ([f"tilt_{angle:g}.tif" for angle in np.arange(-6, 6) * 1.25], "?YX", (12,)),
        ([f"cell-{i:03}.tif" for i in range(12)], "?YX", (12,)),
        *(
            ([form.format(i) for i in range(1, 13)], "?YX", (12,))
            for form in ("a_2.{}.tif", "a (b)-{:04}.tif", "a -{}.tif")
        ),
        ([f"{angle:.2f}.tif" for angle in np.arange(12) * 0.25], "?YX", (12,)),
        ([f"cam_12{i // 3:02}{i % 3 * 20:02}.tif" for i in range(12)], "?YX", (12,)),
        ([f"cam_12-{i // 3:02}-{i % 3 * 20:02}.tif" for i in range(1, 13)], "?YX", (12,)),
        ([f"IMG_{i}.{'TIF' if i == 3 else 'tif'}" for i in range(12)], "?YX", (12,)),
        ([f"exp_s{i}.tif" for i in range(12)], "PYX", (12,)),
        ([f"t{t}/z{z}.tif" for t in range(3) for z in range(4)], "TZYX", (3, 4)),
        ([f"cell_t{i}.tif" for i in range(12)], "TYX", (12,)),
        ([f"white_matter_{i}.tif" for i in range(12)], "?YX", (12,)),
        ([f"a_t{t}_z{z:02}.tif" for t in (9, 10, 11) for z in range(4)], "TZYX", (3, 4)),
    ],
)
def test_numbered_images_are_a_lazy_stack_in_natural_order(names, layout, shape):
    fill(f"in/{name}" for name in names)
    Path("in/notes.txt").write_text("About the scan")
    Path("in/._0.tif").write_text("macOS leaves these")
    image = read_image("in")
    assert (image.layout, isinstance(image.data, np.ndarray)) == (layout, False)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(image.data))[..., 0, 0], np.arange(12).reshape(shape)
    )


@pytest.mark.parametrize(
    ("views", "flats", "darks", "opened"),
    [
        ("s/tomo_{}.tif", "s/flat_{}.tif", "s/dark_{}.tif", "s"),
        ("s/tiffs/raw_{}.tif", "s/flat_{}.tif", "s/dark_{}.tif", "s"),
        ("s/tiffs/raw_{}.tif", "s/FlatField{}.tif", "s/DarkField{}.tif", "s/tiffs"),
        ("s/Tomo/im_{}.tif", "s/Open_Beam/im_{}.tif", "s/darks/im_{}.tif", "s"),
        ("s/white_oak_{}.tif", "s/white_oak_flat_{}.tif", "s/white_oak_dark_{}.tif", "s"),
        ("s/a/{}.tif", "s/a_flat/{}.tif", "s/a_dark/{}.tif", "s/a"),
        ("s/Tomo/im_{}.tif", "s/OB/im_{}.tif", "s/DC/im_{}.tif", "s/Tomo"),
    ],
)
def test_flats_darks_and_angles_are_found_beside_or_among_the_projections(views, flats, darks, opened):
    fill(views.format(i) for i in range(6))
    fill([flats.format(0)], 90)
    fill([flats.format(1)], 110)
    fill([darks.format(0)], 3)
    if opened == "s/a":  # beside another scan
        fill(["s/b/0.tif", "s/b_flat/0.tif"], 5000)
    np.savetxt("s/angles.txt", [0, 0, 0, 30, 60, 90, 120, 149.9999, 150])
    scan = read_scan(opened)
    np.testing.assert_array_equal(scan.projections[:, 0, 0], range(6))
    assert (scan.flat.mean(), scan.dark.mean()) == (100, 3)
    np.testing.assert_allclose(scan.angles, turn(6), atol=1e-5)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ([f"a{i:03}.tif" for i in range(9) if i != 4], "lacks a004.tif"),
        ([f"t{t}_z{z}.tif" for t in range(3) for z in range(3) if (t, z) != (1, 2)], "lacks t1_z2.tif"),
        ([f"t{t}_z{z}.tif" for t in range(2) for z in (0, 1, 2, 4, 5)], "lacks t0_z3.tif"),
        ([f"{word}_{i}.tif" for word in ("dapi", "gfp") for i in range(3)], "several series"),
        (["cat.tif", "dog.tif"], "not numbered"),
    ],
)
def test_a_folder_that_is_no_whole_series_is_refused(names, words):
    fill(f"in/{name}" for name in names)
    with pytest.raises(InputError, match=words):
        read_image("in")


def test_an_image_of_another_size_is_refused_by_name():
    fill(f"in/{i}.tif" for i in range(5))
    tifffile.imwrite("in/3.tif", np.zeros((400, 6), "u2"))
    with pytest.raises(InputError, match=r"3\.tif has \(400, 6\)"):
        read_image("in")


def test_a_folder_of_projections_gives_one_volume_and_with_a_folder_as_output_a_batch(capsys):
    Path("in").mkdir()
    for i, row in enumerate(disc(Lines.parallel(turn(60), 48), 10, x=3)):
        tifffile.imwrite(f"in/proj_{i}.tif", np.tile(1000 * np.exp(-row / 20), (3, 1)))
    tifffile.imwrite("in/flat.tif", np.full((3, 48), 1000.0))
    assert command("ct in --angles 0:180 -o in/volume.tif") == 0
    assert read_image("in/volume.tif").data[:, 22:26, 24:30].mean() == pytest.approx(0.05, rel=0.02)
    assert command("ct in --angles 0:180 -o in/proj_3.tif --overwrite") == 2
    Path("in/volume.tif").unlink()
    assert command("resample in --factor 2 -o out") == 0
    assert len(list(Path("out").iterdir())) == 61
    assert "one stack" in capsys.readouterr().out


@pytest.mark.outside_data
def test_a_real_folder_of_projections_gives_its_angles_fields_and_axis(data):
    assert command(f"ct {data}/ct/tiff_folder --method fbp -o volume.tif") == 0
    assert tifffile.imread("volume.tif").shape == (135, 160, 160)
    assert read_recipe("volume.tif").preparation["center"] == pytest.approx(85.7, abs=0.5)
