import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate

from napari_reconstruct.algorithms import InputError, Lines, backproject, project
from napari_reconstruct.algorithms.core._radial_basis import radial_basis_values
from napari_reconstruct.algorithms.ct.geometry._grid import Grid
from napari_reconstruct.algorithms.ct.geometry._ray_operator import RayOperator
from napari_reconstruct.algorithms.ct.methods import _kernel_closed_form
from napari_reconstruct.algorithms.ct.methods._kernel_closed_form import Mixture
from napari_reconstruct.algorithms.phantoms import PHANTOMS
from tests.helpers import dft, rmse, scattered


@given(st.integers(1, 150), st.integers(1, 150), st.floats(0.01, 3), st.integers(0, 99))
def test_backprojection_is_the_adjoint(rows, columns, pixel_size, seed):
    random = np.random.default_rng(seed)
    angles = np.concatenate([random.uniform(-9, 9, 40), np.arange(8) * np.pi / 4])
    lines = Lines(random.uniform(-1, 1, 48) * pixel_size * max(rows, columns), angles)
    image, values = random.normal(size=(rows, columns)), random.normal(size=48)
    forward = project(image, lines, pixel_size=pixel_size) @ values
    assert forward == pytest.approx(
        np.sum(image * backproject(values, lines, (rows, columns), pixel_size=pixel_size)), abs=1e-9
    )


def test_projection_matches_exact_integrals():
    lines, phantom = scattered(500, arc=7), PHANTOMS["shepp_logan"]
    assert (
        rmse(
            project(phantom.image((400, 400)), lines, pixel_size=2 / 400),
            phantom.line_integrals(lines.offset, lines.angle),
        )
        < 0.004
    )


def test_x_is_to_the_right_and_y_is_up():
    image = np.zeros((5, 7))
    image[0, 6] = 1
    np.testing.assert_allclose(
        project(image, Lines([3, 2, -2], [0, np.pi / 2, np.pi / 2])), [1, 1, 0], atol=1e-6
    )


def test_the_phantoms_fourier_samples_lie_on_its_image():
    phantom, k = PHANTOMS["shepp_logan"], np.array([[0, 0], [0.004, 0.007], [-0.01, 0.003]])
    np.testing.assert_allclose(
        phantom.fourier_samples(k, (512, 401)), dft(phantom.image((512, 401)), k), atol=25
    )


@pytest.mark.parametrize("curved", [False, True])
def test_all_rays_of_a_fan_pass_through_its_source(curved):
    lines = Lines.fan([0.7], 9, source_to_axis=50, source_to_detector=80, pitch=3, curved=curved)
    source = 50 * np.array([np.sin(0.7), -np.cos(0.7)])
    np.testing.assert_allclose(
        source[0] * np.cos(lines.angle) + source[1] * np.sin(lines.angle), lines.offset, atol=1e-12
    )


@given(st.integers(0, 99))
def test_a_line_through_two_points_holds_both(seed):
    ends = np.random.default_rng(seed).normal(size=(2, 5, 2))
    lines = Lines.through(*ends)
    np.testing.assert_allclose(
        ends[..., 0] * np.cos(lines.angle) + ends[..., 1] * np.sin(lines.angle),
        [lines.offset] * 2,
        atol=1e-12,
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: Lines([1, 2], [1, 2, 3]),
        lambda: Lines([1], [np.nan]),
        lambda: Lines.parallel([], 4),
        lambda: Lines.parallel([0], 4, pitch=0),
        lambda: Lines.through([[0, 0]], [[0, 0]]),
        lambda: project(np.ones((2, 2)), [0, 1]),
    ],
)
def test_impossible_geometry_is_refused(build):
    with pytest.raises(InputError):
        build()


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_closed_forms_match_quadrature(symmetric):
    rays, kernel = (
        RayOperator(np.array([0.3, -0.2]), np.array([0.4, 1.5]), Grid((4, 4), 0.25)),
        Mixture.of("gaussian", 3.0, 0.8),
    )
    s = np.linspace(-6, 6, 601)

    def along(i):
        return (rays.offset[i] + 1j * s) * np.exp(1j * rays.angle[i])

    def basis(x):
        weight = np.exp(-0.64 * np.abs(x[..., None]) ** 2 - symmetric * 0.64 * np.abs(along(1)) ** 2)
        return integrate.trapezoid(weight * np.exp(-9 * np.abs(x[..., None] - along(1)) ** 2), s)

    assert _kernel_closed_form.matrix(rays, rays, kernel, symmetric, None)[0, 1] == pytest.approx(
        integrate.trapezoid(basis(along(0)), s)
    )
    x, y = rays.grid.coordinates()
    np.testing.assert_allclose(
        _kernel_closed_form.image(rays, np.array([0.0, 1.0]), kernel, symmetric, None),
        basis(x + 1j * y),
        atol=1e-6,
    )


@pytest.mark.parametrize(("name", "tolerance"), [("inverse_multiquadric", 0.01), ("compact", 0.02)])
def test_sums_of_gaussians_follow_the_papers_kernels(name, tolerance):
    r, kernel = np.linspace(0, 2, 200), Mixture.of(name, 10.0, 1.0)
    window = np.exp(-(r**2) / 4) if name == "inverse_multiquadric" else 1
    fitted = np.exp(-np.outer(r**2, kernel.rates)) @ kernel.heights
    np.testing.assert_allclose(fitted, radial_basis_values(name, 10 * r) * window, atol=tolerance)
