import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import RegularGridInterpolator

from napari_reconstruct.algorithms import BlendingDesign, InputError, project
from napari_reconstruct.algorithms.designs import dose_study, simulate_scan
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from tests.helpers import dft, photograph, rmse


@pytest.mark.parametrize(
    ("n", "level", "count", "bound"),
    [
        (5, 1, 225, 0.68),
        (3, 2, 189, 0.962),
        (10, 2, 28_000, 0.136),
        (27, 1, 38_637, 0.114),
        (200, 0, 40_000, 0.142),
    ],
)
def test_counts_and_bounds_match_the_report(n, level, count, bound):
    design = BlendingDesign(n, level)
    assert len(np.unique(design.points, axis=0)) == len(design.points) == count
    assert design.error_bound == pytest.approx(bound, abs=5e-4)


@given(
    st.integers(1, 5),
    st.integers(0, 2),
    st.sampled_from([1, 3]),
    st.sampled_from(["free", "periodic", "zero"]),
)
def test_the_interpolant_is_exact_at_the_points(n, level, order, boundary):
    design = BlendingDesign(n, level)
    values = np.random.default_rng(0).normal(size=len(design.points))
    np.testing.assert_allclose(
        design.evaluate(values, design.points, order=order, boundary=boundary), values, atol=1e-8
    )


def test_level_zero_is_bilinear_interpolation_at_the_pixel_centers():
    values, nodes = np.random.default_rng(0).normal(size=(6, 6)), np.arange(1, 7) / 6
    peer = RegularGridInterpolator((nodes, nodes), values, bounds_error=False, fill_value=None)
    expected = peer(np.moveaxis(np.indices((9, 14)) + 0.5, 0, -1) / (9, 14))
    np.testing.assert_allclose(BlendingDesign(6, 0).interpolate(values.ravel(), (9, 14)), expected)


@pytest.mark.parametrize("boundary", ["free", "periodic", "zero"])
@pytest.mark.parametrize("order", [1, 3])
def test_the_error_falls_at_the_blending_rate(order, boundary):
    def function(x, y):
        return (
            np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) * (1 if boundary == "periodic" else np.exp(x * y))
        )

    centers, designs = (np.arange(301) + 0.5) / 301, [BlendingDesign(n, 1) for n in (14, 28)]
    errors = [
        np.abs(
            d.interpolate(function(*d.points.T), (301, 301), order=order, boundary=boundary)
            - function(centers[:, None], centers)
        ).max()
        for d in designs
    ]
    assert (
        np.log(errors[1] / errors[0]) / np.log(len(designs[1].points) / len(designs[0].points))
        < -(order + 1) * 2 / 3 + 0.1
    )


def test_a_design_beyond_memory_and_wrong_values_are_refused():
    with pytest.raises(InputError, match="memory"):
        BlendingDesign(100, 5)
    with pytest.raises(InputError, match="225 points"):
        BlendingDesign(5, 1).interpolate(np.ones(3), 8)


@pytest.mark.parametrize("pattern", ["random rays", "parallel", "fan", "limited-angle", "design"])
def test_exact_rays_agree_with_the_projected_truth(pattern):
    scan = simulate_scan(pattern=pattern, size=128, views=12, rays=300, n=5)
    assert rmse(scan.values, project(scan.truth, scan.lines)) < 0.04 * rmse(scan.values, 0)


def test_a_phantoms_exact_cone_beam_agrees_with_its_projected_volume():
    exact = simulate_scan(pattern="cone", phantom="crescent", size=48, views=6)
    projected = simulate_scan(exact.truth, pattern="cone", views=6)
    assert rmse(exact.values, projected.values) < 0.08 * rmse(exact.values, 0)
    assert simulate_scan(photograph(32), pattern="cone", views=6).truth.shape == (8, 32, 32)


def test_on_wahbas_fan_a_filled_design_beats_the_grid_for_a_round_object():
    doses = dose_study(PHANTOMS["bulls_eye"].image((32, 32)), most_rays=1000, geometry="fan")
    most = max(doses, key=lambda dose: dose.rays)
    assert most.design_fbp < min(most.grid_fbp, 0.12)


def test_photon_noise_has_poissons_variance():
    clean, noisy = (simulate_scan(size=32, photons=photons).values for photons in (None, 1e4))
    assert np.std(noisy[clean == 0]) * np.log(10) / clean.max() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("pattern", ["spiral", "radial", "golden-angle", "lissajous"])
def test_kspace_of_an_image_is_its_direct_sum(pattern):
    scan = simulate_scan(photograph(16), pattern=pattern)
    assert np.abs(scan.trajectory).max() == pytest.approx(0.5, abs=0.03)
    np.testing.assert_allclose(scan.values, dft(scan.truth, scan.trajectory), atol=1e-3 * scan.truth.sum())


@pytest.mark.parametrize("pattern", ["missing pixels", "scratches"])
def test_damage_takes_its_fraction(pattern):
    scan = simulate_scan(photograph(), pattern=pattern, damage=0.3)
    assert scan.mask.mean() == pytest.approx(0.3, abs=0.03)
    np.testing.assert_array_equal(scan.values, photograph() * ~scan.mask)
