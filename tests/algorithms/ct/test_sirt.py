import numpy as np

from napari_reconstruct.algorithms import ConeBeam, Lines, project, reconstruct_ct
from tests.helpers import assert_repeats, disc, rmse, turn


def test_sirt_is_its_formula_on_the_dense_matrix():
    lines = Lines.parallel(turn(9), 12)
    values = disc(lines, 3.5, x=1.0)
    matrix = project(np.eye(144).reshape(-1, 12, 12), lines).reshape(144, -1).T
    expected = np.zeros(144)
    for _ in range(7):
        expected += (
            matrix.T @ ((values.ravel() - matrix @ expected) / matrix.sum(axis=1)) / matrix.sum(axis=0)
        )
    result = reconstruct_ct(values, lines, method="sirt", iterations=7, nonnegative=False, margin=0)
    np.testing.assert_allclose(result.image.ravel(), expected, atol=1e-4)


def test_sirt_stops_sooner_in_more_noise_and_near_its_best():
    lines, counts = Lines.parallel(turn(40), 48), []
    truth = 1.0 * (np.hypot(*np.indices((48, 48)) - 23.5) < 15)
    for noise in (0.1, 2.0):
        values = project(truth, lines) + np.random.default_rng(0).normal(0, noise, lines.shape)
        result = reconstruct_ct(values, lines, method="sirt")
        counts.append(result.parameters["iterations"])
        others = (
            reconstruct_ct(values, lines, method="sirt", iterations=n).image for n in (10, 30, 100, 300)
        )
        assert rmse(result.image, truth) < 1.25 * min(rmse(image, truth) for image in others)
        assert_repeats(reconstruct_ct, result, values, lines)
    assert counts[0] > counts[1]


def test_sirt_takes_a_cone_beam():
    truth = 1.0 * (np.linalg.norm(np.indices((20, 20, 20)) - 9.5, axis=0) < 6)
    beam = ConeBeam(turn(30, 2 * np.pi), (32, 32), source_to_axis=80, source_to_detector=120)
    result = reconstruct_ct(project(truth, beam), beam, method="sirt", shape=truth.shape, pixel_size=1.0)
    assert rmse(result.image, truth) < 0.15 * rmse(truth, 0)
