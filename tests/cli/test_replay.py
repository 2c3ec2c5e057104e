"""A result keeps every step that made it, and replay runs them again."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_reconstruct.algorithms import Lines, denoise, inpaint, resample, smooth
from napari_reconstruct.io import NamedImage, read_image, read_recipe, write_image
from tests.helpers import command, disc, photograph, spokes, turn

pytestmark = pytest.mark.usefixtures("here")

FORMATS = Path(__file__).parents[1] / "io" / "formats"


def noisy(size, noise):
    return (photograph(size) + np.random.default_rng(size).normal(0, noise, (size, size))).astype("f4")


def by_hand(image):
    left = smooth(denoise(image).image, give="difference", radius=8).image
    return resample(left, factor=0.5).image


@pytest.fixture
def chain():
    tifffile.imwrite("a.tif", noisy(48, 10))
    assert command("denoise a.tif -o b.tif") == 0
    assert command("smooth b.tif -o c.tif --give difference --radius 8") == 0
    assert command("resample c.tif -o d.tif --factor 0.5 --save-recipe d.json") == 0


def test_replay_gives_the_result_again_and_chooses_anew_for_another_file(chain):
    assert [step.operation for step in read_recipe("d.tif").steps] == ["denoise", "smooth", "resample"]
    assert read_recipe("d.json") == read_recipe("d.tif")
    for flags in ("d.json a.tif", "d.tif a.tif --keep-values"):
        assert command(f"replay {flags} -o again.tif --overwrite") == 0
        np.testing.assert_array_equal(tifffile.imread("again.tif"), tifffile.imread("d.tif"))
    tifffile.imwrite("other.tif", noisy(64, 30))
    assert command("replay d.tif other.tif -o out.tif") == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), by_hand(noisy(64, 30)))
    assert read_recipe("out.tif").history[0].parameters["noise"] == pytest.approx(30, rel=0.15)


def test_the_flag_recipe_still_takes_the_last_step_alone(chain):
    assert command("resample a.tif --recipe d.tif -o out.tif") == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), resample(noisy(48, 10), 24).image)
    assert read_recipe("out.tif").history == ()


def test_each_file_of_a_folder_gets_every_step_and_its_own_mask(capsys):
    images = {"p": noisy(32, 3), "q": noisy(40, 3)}
    masks = {name: np.eye(len(image), dtype="u1") for name, image in images.items()}
    for folder, arrays in (("in", images), ("masks", masks)):
        Path(folder).mkdir()
        for name, array in arrays.items():
            np.save(f"{folder}/{name}.npy", array)
    command("resample in/p.npy -o same.tif --factor 1")
    command("inpaint same.tif masks/p.npy -o filled.tif --method steered")
    command("resample filled.tif -o done.tif --factor 2")
    capsys.readouterr()
    assert command("replay done.tif in -o out") == 2
    assert "Step 2 (inpaint) needs a mask; give --mask" in capsys.readouterr().err
    assert not Path("out").exists()
    assert command("replay done.tif in -o out --mask masks") == 0
    for name, image in images.items():
        filled = inpaint(image, masks[name], method="steered").image
        np.testing.assert_array_equal(tifffile.imread(f"out/{name}.tif"), resample(filled, factor=2).image)
    assert command("replay done.tif in/q.npy -o plain.tif --mask none") == 0
    assert command("replay done.tif in/q.npy -o more.tif --mask none --mask none") == 2


def test_a_warning_in_a_batch_names_its_file_and_ends_with_its_code(capsys):
    Path("in").mkdir()
    np.save("in/a.npy", np.ones((7, 8)))
    assert command("resample in -o out --voxel-size 2,1 --spacing 1.5,1") == 0
    assert capsys.readouterr().err.endswith(" (a.npy) [voxel-size-adjusted]\n")


def test_a_warning_stays_with_every_later_result(capsys):
    np.save("a.npy", np.ones((7, 8)))
    command("resample a.npy -o b.tif --voxel-size 2,1 --spacing 1.5,1")
    (warning,) = read_recipe("b.tif").warnings
    capsys.readouterr()
    command("smooth b.tif -o c.nii.gz --n-basis 2")
    assert warning in capsys.readouterr().err
    assert [step.warnings for step in read_recipe("c.nii.gz").steps] == [(warning,), ()]


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "nii.gz", "zarr"])
def test_the_file_has_the_warning_of_a_late_slice(ending):
    stack = np.stack([noisy(48, 2)] * 4)
    stack[3, 8:40, 8:40] = np.nan
    write_image("a.tif", NamedImage(stack, "TYX"))
    assert command(f"inpaint a.tif -o out.{ending} --method steered") == 0
    assert read_recipe(f"out.{ending}").warnings
    filled = read_image(f"out.{ending}")
    assert filled.layout == "TYX"
    np.testing.assert_array_equal(
        filled.data[3], inpaint(stack[3], np.isnan(stack[3]), method="steered").image
    )


def test_a_scan_is_replayed_through_its_reconstruction(capsys):
    for name, center in (("a", 21.0), ("b", 26.0)):
        integrals = disc(Lines.parallel(turn(60), 48, center=center), 10, x=3) / 20
        tifffile.imwrite(f"{name}.tif", (4000 * np.exp(-integrals)).astype("f4"))
    tifffile.imwrite("flat.tif", np.full(48, 4000, "f4")[np.newaxis])
    command("smooth a.tif -o clean.tif --penalty 0.001")
    command("ct clean.tif -o slice.tif --angles 0:180 --flat flat.tif --method fbp")
    command("resample slice.tif -o done.tif --factor 0.5")
    assert command("replay done.tif b.tif -o out.tif") == 2
    assert "needs a flat field" in capsys.readouterr().err
    assert command("replay done.tif b.tif -o out.tif --flat flat.tif") == 0
    assert read_recipe("out.tif").history[1].preparation["center"] == pytest.approx(26, abs=0.2)
    assert tifffile.imread("out.tif")[10:14, 11:15].mean() == pytest.approx(0.05, rel=0.03)


def test_the_step_after_mri_gets_the_magnitude():
    k = spokes(40, 48)
    np.savez("k.npz", k=k, d=np.exp(-40 * np.sum(k**2, axis=1)) * 1j)
    command("mri k.npz -o a.tif --method gridding --shape 24,24")
    command("resample a.tif -o b.tif --factor 2")
    assert command("replay b.tif k.npz -o again.tif") == 0
    np.testing.assert_allclose(tifffile.imread("again.tif"), tifffile.imread("b.tif"), atol=1e-7)


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_format_is_one_step_with_its_values(version):
    recipe = read_recipe(FORMATS / f"recipe-{version}.json")
    assert (recipe.history, recipe.warnings, recipe.given) == ((), (), None)
    np.save("a.npy", noisy(16, 1))
    assert command(f"replay {FORMATS}/recipe-{version}.json a.npy -o new.npy") == 0
    assert command(f"smooth a.npy --recipe {FORMATS}/recipe-{version}.json -o old.npy") == 0
    np.testing.assert_array_equal(np.load("new.npy"), np.load("old.npy"))


def test_a_stored_chain_of_format_3_runs():
    np.save("a.npy", noisy(16, 1))
    assert command(f"replay {FORMATS}/recipe-3.json a.npy -o out.npy") == 0
    expected = resample(smooth(noisy(16, 1), penalty=2).image, factor=2).image
    np.testing.assert_array_equal(np.load("out.npy"), expected)


@pytest.mark.parametrize(
    "damage",
    [
        {"history": [1]},
        {"history": [{"format": 3, "operation": "unknown"}]},
        {"history": [{"format": 3, "operation": "smooth", "history": [{}]}]},
        {"given": {"reading": {"like": "a.npy"}}},
        {"given": {"parameters": {"factor": "x"}}},
        {"needs": ["output"]},
        {"warnings": [1]},
    ],
)
def test_a_damaged_history_is_refused(damage):
    np.save("a.npy", noisy(16, 1))
    record = {"format": 3, "operation": "resample", "parameters": {"factor": 2}} | damage
    Path("recipe.json").write_text(json.dumps(record))
    assert command("replay recipe.json a.npy -o out.npy") == 2
