import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import ndimage

from napari_reconstruct.algorithms import InputError, resample
from napari_reconstruct.algorithms.core import is_warning
from tests.helpers import assert_cancels, assert_repeats, photograph


@given(
    st.lists(st.tuples(st.integers(12, 20), st.integers(0, 25)), min_size=1, max_size=3), st.integers(0, 5)
)
def test_enlarging_is_scipys_zoom(sizes, order):
    old, more = np.transpose(sizes)
    image = np.random.default_rng(0).normal(size=old)
    expected = ndimage.zoom(image, (old + more) / old, order=order, grid_mode=True, mode="reflect")
    np.testing.assert_allclose(resample(image, old + more, order=order).image, expected, atol=1e-7)


@given(st.integers(1, 59), st.integers(0, 5))
def test_least_squares_keeps_the_mean(count, order):
    line = np.random.default_rng(0).normal(size=60)
    shrunk = resample(line, count, order=order, shrink="least-squares").image
    assert shrunk.mean() == pytest.approx(line.mean(), abs=1e-4)


@pytest.mark.parametrize("order", range(6))
def test_least_squares_undoes_an_enlargement_by_three(order):
    image = photograph(24).astype(float)
    np.testing.assert_allclose(
        resample(
            resample(image, factor=3, order=order).image, image.shape, order=order, shrink="least-squares"
        ).image,
        image,
        atol=1e-6,
    )


@pytest.mark.parametrize("shrink", ["bounded", "least-squares"])
@pytest.mark.parametrize("grid", [{"factor": 0.25}, {"shape": 100, "affine": (4, 0.7)}])
def test_shrinking_does_not_alias(shrink, grid):
    assert np.abs(resample(np.cos(2.3 * np.arange(400)), shrink=shrink, **grid).image[5:-5]).max() < 0.02


@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(1, 30), st.integers(1, 40)), max_size=2),
    st.integers(1, 39),
    st.integers(0, 99),
)
def test_shrinking_keeps_the_mean_and_the_local_range(sizes, count, seed):
    random = np.random.default_rng(seed)
    old, new = random.permutation([(40, count), *sizes]).T
    image = random.normal(size=old) + 1000 * random.choice([-1, 0, 1], old, p=[0.01, 0.98, 0.01])
    result = resample(image, new)
    assert result.image.mean() == pytest.approx(image.mean(), abs=1e-9)
    window = 2 * np.ceil(1.5 * old / new + 1).astype(int) + 1
    under = np.ix_(*(((np.arange(m) + 0.5) * n / m).astype(int) for n, m in zip(old, new, strict=True)))
    assert (result.image >= ndimage.minimum_filter(image, window, mode="nearest")[under] - 1e-9).all()
    assert (result.image <= ndimage.maximum_filter(image, window, mode="nearest")[under] + 1e-9).all()
    assert_repeats(resample, result, image)


GRIDS = [
    {"factor": 0.5},
    {"factor": 0.3},
    {"factor": 0.9},
    {"factor": (0.5, 2.3)},
    {"factor": (3, 0.25)},
    {"shape": 28, "affine": (2, 0, 3.3, 0, 2, 4.1)},
    {"shape": (28, 110), "affine": (2, 0, 3.3, 0, 0.5, 4.1)},
    {"shape": 24, "affine": (2, 0.4, 3.3, -0.4, 2, 12.1)},
]


@pytest.mark.parametrize("grid", GRIDS)
def test_beads_keep_their_light_and_get_no_dark_ring(grid):
    y, x = np.mgrid[:64, :64]
    beads = (100 + 30000 * np.exp(-((y - 30) ** 2 + (x - 33) ** 2) / 4)).astype(np.uint16)
    shrunk = resample(beads, **grid).image
    assert shrunk.min() == 100
    area = (
        np.linalg.det(np.reshape(grid["affine"], (2, 3))[:, :2]) if "affine" in grid else 64**2 / shrunk.size
    )
    assert area * (shrunk - 100).sum() == pytest.approx((beads - 100).sum(), rel=0.01)
    assert_cancels(resample, beads, **grid)


def test_a_bead_digs_no_ring_into_the_noise():
    image = np.random.default_rng(0).normal(100, 10, (128, 128))
    image[60:64, 60:64] = 30000
    assert resample(image, factor=1 / 8).image.min() > 100 - 4 * 10 / 8


@pytest.mark.parametrize("grid", GRIDS)
def test_shrinking_keeps_a_ramp(grid):
    ramp = np.tensordot([1.0, 3.0], np.mgrid[:64, :64], 1)
    shrunk = resample(ramp, **grid).image
    steps = 64 / np.array(shrunk.shape)
    affine = np.reshape(grid.get("affine", np.c_[np.diag(steps), (steps - 1) / 2]), (2, 3))
    errors = shrunk - np.tensordot([1, 3] @ affine, [*np.indices(shrunk.shape), np.ones(shrunk.shape)], 1)
    assert np.abs(errors[4:-4, 4:-4]).max() < 1e-9
    assert np.abs(errors).max() < 0.5 * 3


def test_shrinking_is_nearly_as_sharp_as_the_mean_of_blocks():
    wave = np.cos(np.pi / 16 * (np.arange(256) + 0.5))
    assert resample(wave, 64).image.std() > 0.97 * wave.reshape(64, 4).mean(axis=1).std()


def test_linear_interpolation_in_place_of_cubic_is_told():
    assert resample(np.eye(8), (4, 16)).notes[0].code == "linear-shrink"
    assert not resample(np.eye(8), (4, 16), order=1).notes + resample(np.eye(8), 4).notes


@pytest.mark.parametrize("shape", [(10, 5), (10, 45)])
def test_bounded_order_zero_is_nearest(shape):
    image = np.random.default_rng(0).normal(size=(30, 15))
    expected = ndimage.zoom(image, np.divide(shape, image.shape), order=0, grid_mode=True, mode="reflect")
    np.testing.assert_array_equal(resample(image, shape, order=0, shrink="bounded").image, expected)


def test_order_zero_shrinks_by_the_mean_of_blocks():
    image = np.random.default_rng(0).normal(size=(30, 16))
    expected = image.reshape(10, 3, 4, 4).mean(axis=(1, 3))
    np.testing.assert_allclose(resample(image, (10, 4), order=0).image, expected, atol=1e-12)


@given(st.sampled_from([1.1, 1.5, 2, 3, 4.7]), st.integers(0, 5), st.sampled_from(["f4", "f8"]))
def test_an_enlarged_image_shrinks_back_exactly(factor, order, dtype):
    image = np.random.default_rng(0).uniform(0, 255, (20, 30, 3)).astype(dtype)
    enlarged = resample(image, factor=factor, order=order, channel_axis=-1).image
    result = resample(enlarged, (20, 30), order=order, channel_axis=-1)
    np.testing.assert_allclose(result.image, image, atol=2e-3 if dtype == "f4" else 1e-7)
    assert_repeats(resample, result, enlarged)


def test_an_enlarged_image_shrinks_back_onto_an_affine_grid():
    image = photograph(24).astype(float)
    back = resample(resample(image, factor=3).image, 24, affine=(3, 0, 1, 0, 3, 1)).image
    np.testing.assert_allclose(back, image, atol=1e-9)


@given(st.integers(30, 63), st.integers(0, 63), st.sampled_from(["f4", "f8"]))
def test_a_lone_spot_does_not_pass_for_an_enlargement(count, place, dtype):
    line = np.where(np.arange(64) == place, 30000, 100).astype(dtype)
    assert resample(line, count).image.min() >= 100


def test_one_spot_on_an_enlarged_image_keeps_it_from_ringing():
    image = resample(np.pad(np.full((2, 2), 500.0), 9), factor=3).image
    image[5, 50] = 200
    np.testing.assert_array_equal(resample(image, 20).image, resample(image, 20, shrink="bounded").image)


@pytest.mark.parametrize(("slices", "got", "warns"), [(7, "2.1 x 1,", True), (701, "1.99905 x 1,", False)])
def test_a_voxel_size_that_cannot_be_met_is_told(slices, got, warns):
    (note,) = resample(np.ones((slices, 8)), voxel_size=(2, 1), spacing=(1.5, 1)).notes
    assert (got in note, is_warning(note)) == (True, warns)
    assert not resample(np.ones((8, 8)), voxel_size=(2, 1), spacing=(1.5, 1)).notes


@pytest.mark.parametrize("order", [0, 3])
def test_shrinking_keeps_a_hole_on_request(order):
    image = np.pad(np.full((4, 4), np.nan), 4, constant_values=3)
    expected = np.pad(np.full((2, 2), np.nan), 2, constant_values=3)
    np.testing.assert_allclose(resample(image, 6, order=order, keep_missing=True).image, expected)


def test_every_way_to_give_the_size():
    volume, spacing = np.zeros((4, 10, 10, 3), np.uint8), (2.5, 1.0, 1.0)
    for way in ({"shape": 10}, {"factor": (2.5, 1, 1)}, {"voxel_size": 1}, {"isotropic": True}):
        result = resample(volume, spacing=spacing, channel_axis=-1, **way)
        assert (result.image.shape, result.image.dtype) == ((10, 10, 10, 3), np.float32)
        assert_repeats(resample, result, volume)
    assert_cancels(resample, photograph(), factor=2)


def test_labels_keep_their_values():
    labels = np.array([[1, 2**60 + 1], [7, 0]])
    np.testing.assert_array_equal(
        resample(labels, factor=2, labels=True).image, np.kron(labels, np.ones((2, 2), int))
    )


def test_an_affine_grid_matches_scipy():
    image, turn = (
        photograph(40).astype(float),
        0.7 * np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]]),
    )
    expected = ndimage.affine_transform(image, turn, (10, 5), (20, 20), mode="reflect")
    np.testing.assert_allclose(
        resample(image, 20, affine=np.c_[turn, (10, 5)].ravel()).image, expected, atol=1e-8
    )
    assert (resample(image, 4, affine=(1, 0, 100, 0, 1, 0), outside=-1).image == -1).all()


def test_one_nan_does_not_spread():
    image = np.where(np.arange(100).reshape(10, 10) == 44, np.nan, 3.0)
    np.testing.assert_allclose(resample(image, factor=2).image, 3, atol=1e-6)
    assert np.isnan(resample(image, factor=2, keep_missing=True).image).sum() == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "one way"), ({"shape": 4, "factor": 2}, "one way"), ({"shape": 100_000}, "memory")],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        resample(np.ones((4, 4)), **options)
