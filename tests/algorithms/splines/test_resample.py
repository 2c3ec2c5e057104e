import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage

from napari_reconstruct.algorithms import InputError, resample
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
def test_shrinking_keeps_the_mean(count, order):
    line = np.random.default_rng(0).normal(size=60)
    assert resample(line, count, order=order).image.mean() == pytest.approx(line.mean(), abs=1e-4)


@pytest.mark.parametrize("order", range(6))
def test_shrinking_undoes_an_enlargement_by_three(order):
    image = photograph(24).astype(float)
    np.testing.assert_allclose(
        resample(resample(image, factor=3, order=order).image, image.shape, order=order).image,
        image,
        atol=1e-6,
    )


def test_shrinking_does_not_alias():
    assert np.abs(resample(np.cos(2.3 * np.arange(400)), factor=0.25).image[5:-5]).max() < 0.02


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
