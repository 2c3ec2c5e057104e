from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import spatial, special

from napari_reconstruct.algorithms.core._nufft import Nufft
from napari_reconstruct.algorithms.mri.encoding._density_compensation import KaiserBessel
from napari_reconstruct.algorithms.mri.encoding._sampling import Sampling
from napari_reconstruct.algorithms.mri.methods._gridding import build_resampling_matrix
from tests.helpers import dft

STEPS = np.random.default_rng(0).uniform(-4, 4, (150, 2))


@pytest.mark.parametrize("block", ["circle", "square"])
@pytest.mark.parametrize("grid_radius", [1.2, 3.0])
@pytest.mark.parametrize("window", ["truncated", "tikhonov"])
def test_a_row_of_the_plan_is_the_windowed_pseudo_inverse(block, grid_radius, window):
    settings = {
        "method": "burs",
        "sample_radius": 1.5,
        "grid_radius": grid_radius,
        "block": block,
        "window": window,
        "rho": 0.01,
    }
    row = (
        build_resampling_matrix(STEPS, (8, 8), SimpleNamespace(**settings), False, None)
        .toarray()
        .reshape(8, 8, -1)[1, -2]
    )
    near = np.hypot(*(STEPS - (1, -2)).T) <= 1.5
    nodes = np.indices((9, 9)).reshape(2, -1).T - 4
    nodes = nodes[
        np.hypot(*nodes.T) <= grid_radius
        if block == "circle"
        else np.abs(nodes).max(1) <= grid_radius * (np.pi / 4) ** 0.5
    ]
    u, s, vt = np.linalg.svd(np.sinc(STEPS[near, None] - (1, -2) - nodes).prod(axis=2), full_matrices=False)
    inverse = vt.T * (s / (s**2 + 0.01) if window == "tikhonov" else (s**2 >= 0.01) / s) @ u.T
    np.testing.assert_allclose(row[near], inverse[len(nodes) // 2], atol=1e-5)
    assert not row[~near].any()


def test_the_kernel_plan_is_kriging_with_the_discs_covariance():
    steps = np.indices((9, 9)).reshape(2, -1).T - 4 + np.random.default_rng(0).uniform(-0.25, 0.25, (81, 2))
    row = build_resampling_matrix(
        steps, (8, 8), SimpleNamespace(sample_radius=4.0, support="disc", rho=0.01), True, None
    ).toarray()[0]
    near = np.hypot(*steps.T) <= 4
    r = np.pi * spatial.distance_matrix(*[np.vstack([[0, 0], steps[near]])] * 2) + 1e-12
    covariance = 2 * special.j1(r) / r
    np.testing.assert_allclose(
        row[near],
        np.linalg.solve(covariance[1:, 1:] + 0.01 * np.eye(near.sum()), covariance[0, 1:]),
        atol=1e-4,
    )


@given(st.lists(st.integers(2, 13), min_size=2, max_size=3), st.integers(0, 99))
def test_gridding_and_the_nufft_are_the_adjoint_of_the_direct_sum(shape, seed):
    random = np.random.default_rng(seed)
    k = random.uniform(-0.5, 0.5, (40, len(shape)))
    image = random.normal(size=shape)
    samples = (random.normal(size=(40, 2)) @ [1, 1j]).astype(np.complex64)
    expected = np.vdot(samples, dft(image, k))
    slack = 0.01 * np.linalg.norm(samples) * np.linalg.norm(image)
    nufft = Nufft(k, tuple(shape), alone=True)
    assert np.vdot(KaiserBessel(k * shape, tuple(shape), 1.5, 5).image(samples), image) == pytest.approx(
        expected, abs=slack
    )
    assert np.vdot(nufft.spread(samples), image) == pytest.approx(expected, abs=slack)
    assert np.vdot(samples, nufft.sample(image)) == pytest.approx(expected, abs=slack)


def test_voronoi_areas_match_qhull_share_duplicates_and_fill_the_rim():
    sampling = Sampling(np.vstack([STEPS, STEPS[:1]]), (8, 8))
    areas = sampling.compute_areas("voronoi")
    diagram = spatial.Voronoi(STEPS)
    for i in np.flatnonzero(np.abs(STEPS).max(axis=1) < 2.5):
        assert areas[i] * (1 + (i == 0)) == pytest.approx(
            spatial.ConvexHull(diagram.vertices[diagram.regions[diagram.point_region[i]]]).volume
        )
    assert areas[0] == areas[-1]
    rim = spatial.HalfspaceIntersection(np.c_[sampling.hull[0], -sampling.hull[1]], np.zeros(2))
    assert areas.sum() == pytest.approx(spatial.ConvexHull(rim.intersections).volume)
