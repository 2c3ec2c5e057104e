"""Gradient delays of radial trajectories: their estimation from the samples, and the corrected coordinates.

A delay shifts each spoke by a symmetric matrix times its direction. A `delay` lists that matrix's entries in samples:
the diagonal, and then those above it.

Spokes overlap near the center of k-space, and agree there only at their true positions. So the Gauss-Newton method
finds the matrix that minimizes the residual of a least-squares fit to the center.
"""

import itertools
from dataclasses import replace

import numpy as np

from ...core import InputError, single_threaded
from ...inverse import Problem, rms
from .._constants import (
    DELAY_CG_ITERATIONS,
    DELAY_FUTILE_RATIO,
    DELAY_GRID_SEARCH_UNEXPLAINED,
    DELAY_MAX_ITERATIONS,
    DELAY_MAX_RESIDUAL_RATIO,
    DELAY_MAX_UNEXPLAINED,
    DELAY_MIN_RESIDUAL,
    DELAY_SHIFT_RANGE,
    DELAY_TOLERANCE,
)
from ..encoding._encoding import encode, solve_least_squares
from ..encoding._sampling import Sampling
from ._kspace_center import KSpaceCenterFit
from ._readouts import compute_directions


def compute_unit_delay_shifts(k: np.ndarray, spokes: np.ndarray) -> np.ndarray:
    """Return (entries, n, ndim): how far a delay of one sample in each entry moves each position, in k's unit."""
    ndim = k.shape[1]
    spacing = np.median(np.linalg.norm(np.diff(k[spokes], axis=1), axis=2))
    velocity = np.empty_like(k)
    velocity[spokes] = spacing * compute_directions(k[spokes])[:, np.newaxis]
    entries = [*((i, i) for i in range(ndim)), *itertools.combinations(range(ndim), 2)]
    shifts = np.zeros((len(entries), *k.shape))
    for shift, (i, j) in zip(shifts, entries, strict=True):
        shift[:, i] = velocity[:, j]
        shift[:, j] = velocity[:, i]
    return shifts


def apply_gradient_delay(
    k: np.ndarray, spokes: np.ndarray | None, delay: float | tuple[float, ...]
) -> np.ndarray:
    """Return the positions (n, ndim) at which the samples were really taken."""
    if spokes is None:
        raise InputError(
            "A gradient delay applies only to straight spokes, and this trajectory has none; leave `delay` out."
        )
    ndim = k.shape[1]
    shifts = compute_unit_delay_shifts(k, spokes)
    entries = delay if isinstance(delay, tuple | list) else (delay,) * ndim
    if len(entries) not in (ndim, len(shifts)):
        raise InputError(f"`delay` has {len(entries)} entries; give 1, {ndim} or {len(shifts)}.")
    return k + _sum_shifts(np.asarray(entries), shifts[: len(entries)])


def estimate_gradient_delay(center_fit: KSpaceCenterFit, shifts: np.ndarray) -> tuple[float, ...] | None:
    """Return the delay's entries, or None if the samples show no delay.

    `shifts` are those of `compute_unit_delay_shifts`, in grid steps.
    """
    initial = center_fit.statistics
    if not initial.residual > DELAY_MIN_RESIDUAL * initial.signal:
        return None
    sampling = center_fit.coarse
    shifts = shifts[:, center_fit.is_central]
    if center_fit.needs_wider_fov() and (wider := center_fit.double_fov()) is not None:
        sampling = wider
        shifts = 2 * shifts

    start = np.zeros(len(shifts))
    start_improvement = 1.0
    with single_threaded():
        if initial.unexplained_fraction > DELAY_GRID_SEARCH_UNEXPLAINED:  # too far off for a linearization
            start, start_improvement = _search_isotropic_delay(center_fit, sampling, shifts)
        delay, residuals = _run_gauss_newton(center_fit, sampling, shifts, start)

    residual_ratio = residuals[-1] / (start_improvement * residuals[0])
    corrected = initial._replace(residual=initial.residual * residual_ratio)
    min_shift, max_shift = DELAY_SHIFT_RANGE
    if (
        min_shift < np.abs(_sum_shifts(delay, shifts)).max() < max_shift
        and residual_ratio < DELAY_MAX_RESIDUAL_RATIO
        and corrected.unexplained_fraction < DELAY_MAX_UNEXPLAINED
    ):
        return tuple(round(float(entry), 3) + 0.0 for entry in delay)  # adding 0.0 turns -0.0 into 0.0
    return None


def _search_isotropic_delay(
    center_fit: KSpaceCenterFit, sampling: Sampling, shifts: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the best of some delays that are equal on all axes, and the factor by which it lowers the residual."""
    is_diagonal = np.arange(len(shifts)) < len(sampling.shape)
    unit_shift = _sum_shifts(is_diagonal, shifts)
    candidates = np.arange(-3, 3.1, 0.5) / np.abs(unit_shift).max()
    shifted = (replace(sampling, coords=sampling.coords + delay * unit_shift) for delay in candidates)
    residuals = np.array([center_fit.measure_residual(coarse=each) for each in shifted])
    return is_diagonal * candidates[residuals.argmin()], residuals[len(residuals) // 2] / residuals.min()


def _run_gauss_newton(
    center_fit: KSpaceCenterFit, sampling: Sampling, shifts: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Return the refined delay, and the RMS residual before each step."""
    data = (center_fit.samples[:, center_fit.is_central] / center_fit.statistics.signal).astype(np.complex64)
    delay = start.copy()
    residuals = []
    for iteration in range(DELAY_MAX_ITERATIONS):
        shifted = replace(sampling, coords=sampling.coords + _sum_shifts(delay, shifts))
        residual, jacobian = _linearize(shifted, data, center_fit.density_weights, shifts)
        step = np.linalg.lstsq(jacobian.T, residual, rcond=1e-3)[0]
        residuals.append(rms(residual))
        delay += step
        is_futile = iteration == 0 and rms(residual - step @ jacobian) > DELAY_FUTILE_RATIO * rms(residual)
        if is_futile or np.abs(_sum_shifts(step, shifts)).max() < DELAY_TOLERANCE:
            break
    return delay, residuals


def _linearize(
    sampling: Sampling, data: np.ndarray, density_weights: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted residual (m,) and its Jacobian (entries, m), with complex numbers as pairs of reals.

    The part of each derivative that another image could explain is projected out, as it is of the data.
    """
    encoding = encode(sampling)
    root_weights = np.sqrt(density_weights)
    pixel_positions = np.ix_(*((np.arange(n) - n // 2) / n for n in sampling.shape))

    def fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residual and the image."""
        image = solve_least_squares(
            Problem(encoding, values.astype(np.complex64), density_weights), DELAY_CG_ITERATIONS
        )
        return (root_weights * (values - encoding.forward(image))).astype(complex).ravel().view(float), image

    residuals = []
    jacobians = []
    for coil in data[:, np.newaxis]:
        residual, image = fit(coil)
        # The derivative of the samples with respect to k, (ndim, n).
        gradient = np.concatenate([encoding.forward(-2j * np.pi * x * image) for x in pixel_positions])
        residuals.append(residual)
        jacobians.append([fit(np.einsum("nd,dn->n", shift, gradient)[np.newaxis])[0] for shift in shifts])
    return np.concatenate(residuals), np.concatenate(jacobians, axis=1)


def _sum_shifts(delay: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return how far a delay (entries,) moves each position, (n, ndim)."""
    return np.einsum("e,end->nd", delay, shifts)
