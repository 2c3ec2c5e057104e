"""Operators, priors and the split, against dense linear algebra and a peer."""

import dataclasses

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from napari_reconstruct.algorithms.ct import _options as ct_methods
from napari_reconstruct.algorithms.ct.cone._cone_geometry import AlignedCone, Slab
from napari_reconstruct.algorithms.ct.cone._projector import ConeOperator
from napari_reconstruct.algorithms.ct.geometry._grid import Grid
from napari_reconstruct.algorithms.ct.geometry._ray_operator import RayOperator, ViewMeanRemoval
from napari_reconstruct.algorithms.inpainting import _options as inpainting_methods
from napari_reconstruct.algorithms.inverse import (
    ALWAYS_HELD_OUT,
    NEVER_HELD_OUT,
    Diagonal,
    HoldOutGroups,
    LeastSquares,
    LinearOperator,
    PrimalDual,
    Problem,
    ScaledDct,
    StoppingRule,
    run_solver,
)
from napari_reconstruct.algorithms.inverse._user_problem import _Normalised
from napari_reconstruct.algorithms.inverse._wrapping import as_operator
from napari_reconstruct.algorithms.mri import _options as mri_methods
from napari_reconstruct.algorithms.mri.encoding._encoding import (
    Fourier,
    Sensitivities,
    SeriesEncoding,
    encode,
)
from napari_reconstruct.algorithms.mri.encoding._sampling import Sampling, sampling_at
from tests.helpers import photograph

RANDOM = np.random.default_rng(0)
SHAPE = (7, 10)


def noise(shape, dtype=np.float32):
    values = RANDOM.normal(size=shape)
    return (values + 1j * RANDOM.normal(size=shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)


def identity(shape):
    return Diagonal(np.ones(shape, np.float32))


def encoding(shape):
    return encode(Sampling(RANDOM.uniform(-3, 3, (90, len(shape))), shape), noise((3, *shape), np.complex64))


RAYS = RayOperator(RANDOM.uniform(-1, 1, 90), RANDOM.uniform(0, 7, 90), Grid(SHAPE, 0.2))
OPERATORS = {
    "rays": RAYS,
    "cone": ConeOperator.of(
        AlignedCone(RANDOM.uniform(0, 7, 9), 5, 8, 3.2, 2.4, 0.4, 0.4, 3, 6),
        Slab.centered(RAYS.grid, 6),
        RANDOM.random((9, 8, 5)) < 0.9,
    ),
    "coils": encoding(SHAPE),
    "coils in a disc": encoding(SHAPE).within("disc"),
    "coils in a volume": encoding((6, 7, 8)),
    "two sets on a grid": encode(
        sampling_at(RANDOM.integers(-3, 4, (60, 2)), SHAPE), noise((3, 14, 10), np.complex64)
    ),
    "frames": SeriesEncoding((encoding(SHAPE), encoding(SHAPE))),
    "one coil": Fourier(encoding(SHAPE).sampling),
    "two sets of maps": Sensitivities(noise((3, 14, 10), np.complex64), SHAPE),
    "adjoint": RAYS.H,
    "a matrix": as_operator(noise((9, 70)), SHAPE, (9,)),
    "normalised": _Normalised(RAYS, SHAPE, np.arange(90) % 3 > 0, noise(60), np.float32),
    "levelled": ViewMeanRemoval(np.arange(20) % 3),
    "identity": identity(SHAPE),
    "diagonal": Diagonal(noise(SHAPE)),
    "cosines": ScaledDct(noise(SHAPE)),
    "composition": RAYS @ Diagonal(noise(SHAPE)) @ ScaledDct(noise(SHAPE)),
    "rows": ScaledDct(noise(SHAPE)).subset(np.arange(10) % 3 > 0),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_has_its_adjoint_its_subsets_and_a_bound(name):
    operator = OPERATORS[name]
    image = noise(operator.shape, operator.dtype or np.float32)
    made = operator.forward(image)
    data, chosen = noise(made.shape, made.dtype), np.arange(made.shape[-1]) % 2 == 0
    assert np.vdot(data, made) == pytest.approx(np.vdot(operator.adjoint(data), image), rel=1e-4)
    np.testing.assert_allclose(operator.subset(chosen).forward(image), made[..., chosen], atol=1e-5)
    np.testing.assert_allclose(operator.normal(image, 0.5), operator.adjoint(0.5 * made), atol=1e-4)
    assert (
        np.vdot(made, made).real
        <= Problem(operator, made).estimate_bound().max() * np.vdot(image, image).real
    )


def test_no_operator_is_left_out_of_that():
    kinds = (*LinearOperator.__subclasses__(), *RayOperator.__subclasses__())
    ours = {
        kind
        for kind in kinds
        if kind.__module__.startswith("napari_reconstruct") and "<" not in kind.__qualname__
    }
    assert {type(operator) for operator in OPERATORS.values()} >= {
        kind for kind in ours if kind.__name__ != "RunningSum"
    }


def test_the_fused_encoding_is_the_fourier_transform_of_each_coils_image():
    fused, image = encoding(SHAPE), noise(SHAPE, np.complex64)
    expected = fused.scale * fused.fourier.forward(fused.coils.forward(image))
    np.testing.assert_allclose(fused.forward(image), expected, atol=1e-5)


def test_the_quadratic_prior_gives_the_posterior_mean():
    root, density = (
        ScaledDct(RANDOM.uniform(0.5, 1, SHAPE).astype(np.float32)),
        RANDOM.uniform(0.5, 1, 90).astype("f4"),
    )
    problem = Problem(RAYS, noise(90), density)
    pixels = np.eye(70, dtype=np.float32).reshape(-1, *SHAPE)
    a, r = (np.array([operator.forward(pixel).ravel() for pixel in pixels]).T for operator in (RAYS, root))
    expected = r @ r.T @ a.T @ np.linalg.solve(a @ r @ r.T @ a.T + np.diag(0.1 / density), problem.data)
    np.testing.assert_allclose(
        run_solver(LeastSquares(problem, root), 0.1, StoppingRule(200)).ravel(), expected, atol=1e-4
    )


@pytest.mark.parametrize("bound", [1.0, 0.2], ids=["true bound", "bound far too low"])
def test_total_variation_reaches_chambolles_minimum(bound):
    image = (photograph(32) / 255).astype(np.float32)
    solver = PrimalDual(Problem(identity(image.shape), image), np.full(image.shape, bound), 0.5)
    expected = denoise_tv_chambolle(image.astype(float), 0.1, eps=0, max_num_iter=5000)
    np.testing.assert_allclose(run_solver(solver, 0.1, StoppingRule(600)), expected, atol=2e-3)


def test_a_step_along_either_axis_gives_way_by_its_closed_form():
    step = np.outer(np.arange(8) >= 4, np.ones(6)).astype(np.float32)
    for image in (step, step.T.copy()):
        solver = PrimalDual(Problem(identity(image.shape), image), np.ones(image.shape), 1.0)
        # Each side of a step gives way by the price of the jump over its width.
        assert run_solver(solver, 0.4, StoppingRule(2000)).min() == pytest.approx(0.4 / 4, abs=1e-3)


def test_groups_are_held_back_whole_and_apart_from_those_that_are_fitted():
    numbers = np.r_[np.repeat(np.arange(20), 3), [NEVER_HELD_OUT] * 15, [ALWAYS_HELD_OUT] * 15]
    split = Problem(RAYS, np.arange(90.0), splitter=lambda: HoldOutGroups(numbers, 0.1)).split()
    held = numbers[split.validation.data.astype(int)]
    assert sorted([*split.training.data, *split.validation.data]) == list(range(90))
    assert sorted(np.unique(held, return_counts=True)[1]) == [3, 3, 15]
    assert NEVER_HELD_OUT not in held
    np.testing.assert_array_equal(
        split.validation.operator.offset, RAYS.offset[split.validation.data.astype(int)]
    )


@pytest.mark.parametrize(
    ("domain", "options"),
    [
        (ct_methods, ct_methods.CtOptions),
        (mri_methods, mri_methods.MriOptions),
        (inpainting_methods, inpainting_methods.InpaintingOptions),
    ],
)
def test_each_row_of_a_registry_has_its_code_and_names_real_options(domain, options):
    fields = {field.name for field in dataclasses.fields(options)}
    for method in domain.METHODS:
        assert method.is_automatic or method.load()
        assert {*method.options, *method.tuned, *method.defaults} <= fields
