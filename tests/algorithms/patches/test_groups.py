"""The compiled patch code against plain NumPy statements of the same formulas."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from napari_reconstruct.algorithms.core import single_threaded
from napari_reconstruct.algorithms.patches import PatchGroups, PatchSearch, flatten_channels, krige_patches


@st.composite
def searches(draw):
    axes = draw(st.integers(2, 4))
    shape = [draw(st.integers(1, 24 if axis >= axes - 2 else 4)) for axis in range(axes)]
    patch = [draw(st.integers(1, 8 if axis >= axes - 2 else 2)) for axis in range(axes)]
    return PatchSearch.within(shape, patch, [draw(st.integers(1, 20)) for _ in shape])


def patches_at(image, search, corners):
    every = sliding_window_view(image, search.patch)
    return every[np.unravel_index(corners, search.shape)].reshape(len(corners), -1).astype(float)


def groups_in(image, search, count):
    return PatchGroups.of(image, search, count, [3] * len(search.shape), [1] * len(search.shape))


@given(searches(), st.integers(1, 40), st.booleans())
def test_a_group_is_the_nearest_patches_of_the_window(search, count, has_ties):
    image = np.random.default_rng(0).normal(size=(2, *search.shape)).astype(np.float32)
    image = np.sign(image) if has_ties else image
    groups = groups_in(image, search, count)
    for corner, similar in list(zip(groups.corners, groups.similar, strict=True))[::7]:
        starts = search.windows(np.unravel_index(corner, search.shape))
        window = search.flat([start + np.arange(n) for start, n in zip(starts, search.window, strict=True)])

        def distances(corners, corner=corner):
            return np.sort(
                sum(
                    ((patches_at(c, search, corners) - patches_at(c, search, [corner])) ** 2).sum(1)
                    for c in image
                )
            )

        assert corner in similar and len(set(similar)) == len(similar) and set(similar) <= set(window)
        np.testing.assert_allclose(distances(similar), distances(window)[:count], rtol=1e-5)


@given(searches(), st.sampled_from([5, 16, 32, 48]))
def test_the_filter_is_the_ridge_mix_of_each_group(search, count):
    random = np.random.default_rng(0)
    pilot = random.normal(size=(1, *search.shape)).astype(np.float32)
    noisy = pilot + random.normal(size=pilot.shape).astype(np.float32)
    groups = groups_in(pilot, search, count)
    sums, weights = np.zeros((2, pilot.size))
    for similar in groups.similar:
        x, y = (patches_at(image[0], search, similar) for image in (pilot, noisy))
        x, k, s = x - x.mean(axis=0), len(similar), 0.7 * x.shape[1]
        mix = np.eye(k) - s * np.linalg.inv(x @ x.T + s * np.eye(k)) + 1 / k
        pixels = similar[:, None] + search.geometry.pixels
        confidence = 1 / (mix**2).sum(axis=1, keepdims=True)
        np.add.at(sums, pixels, confidence * (mix @ y))
        np.add.at(weights, pixels, confidence)
    np.testing.assert_allclose(groups.filtered(noisy, pilot, 0.7).ravel(), sums / weights, atol=0.02)


def test_the_filter_does_not_depend_on_the_number_of_threads():
    image = np.random.default_rng(0).normal(size=(1, 120, 130)).astype(np.float32)
    groups = groups_in(image, PatchSearch.within((120, 130), (7, 7), (21, 32)), 32)
    with single_threaded():
        alone = groups.filtered(image, None, 1.0)
    np.testing.assert_array_equal(groups.filtered(image, None, 1.0), alone)


@pytest.mark.parametrize("channels", [1, 3])
def test_kriging_is_the_conditional_mean_of_the_group(channels):
    random = np.random.default_rng(0)
    search = PatchSearch.within((20, 20), (8, 8), (25, 25))
    image = random.normal(size=(channels, 20, 20)).astype(np.float32)
    holes = random.random((20, 20)) < 0.4
    corner = np.array([5 * 20 + 7])
    found, _ = krige_patches(
        flatten_channels(image), holes.ravel(), search.geometry, corner, 0 * corner, 0.01, True
    )
    every = np.stack([patches_at(c, search, search.flat([np.arange(13)] * 2)) for c in image])
    own = np.stack([patches_at(c, search, corner) for c in image])
    distances = ((every - own) ** 2).sum(axis=(0, 2))
    group = every[:, np.argsort(distances)[:56]]
    mean = group.mean(axis=1, keepdims=True)
    rows = (group - mean).reshape(-1, 64)
    known = ~holes.ravel()[corner + search.geometry.pixels]
    covariance = rows.T @ rows / len(rows)
    nugget = 0.01 + 0.02 * np.sort(distances)[14] / (64 * channels)
    gain = np.linalg.solve(covariance[known][:, known] + nugget * np.eye(known.sum()), covariance[known])
    np.testing.assert_allclose(found[0], (mean + (own - mean)[..., known] @ gain)[:, 0], atol=2e-3)
