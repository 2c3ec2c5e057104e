"""Bias-field estimation: the smooth multiplicative field that minimizes the entropy of the log-intensity histogram."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize

from ..core import Diagnostic, Notes, Progress, back_substitute, forward_substitute, make_warning
from ._constants import (
    BIAS_GRID_POINTS,
    BIAS_SPLINES,
    BROAD_FIELD_WIDTH,
    CURVATURE_WEIGHT,
    ENTROPY_GAIN_OF_ANATOMY,
    ENTROPY_GAIN_OF_FIELD,
    GRADIENT_LOWPASS_WIDTH,
    HEAD_GRADIENT_ENERGY,
    HISTOGRAM_BANDWIDTHS,
    INITIAL_BIAS_WIDTH,
    MAX_BUMP,
    MAX_LOG_JUMP,
    MAX_LOWPASS_FRACTION,
    MILD_BIAS_AMPLITUDE,
    MIN_BIAS_AMPLITUDE,
    SLOPE_WEIGHT,
    THIRD_ORDER_WEIGHT_2D,
    THIRD_ORDER_WEIGHT_3D,
)
from ._spline_field import DataTerm, SplineField, SubsampledGrid, factorize, matvec


def estimate_log_bias(
    logarithms: np.ndarray,
    usable: np.ndarray,
    spacing: Sequence[float],
    keeps_scale: bool,
    notes: Notes,
    progress: Progress,
) -> np.ndarray:
    """Return the logarithm of the bias field, from the `usable` log intensities of one image.

    Dividing by the field keeps the foreground's median if it `keeps_scale`, and otherwise makes that 1.
    """
    grid = SubsampledGrid.from_shape(logarithms.shape, spacing, BIAS_GRID_POINTS)
    values = logarithms[grid.slices].astype(float)
    extents = grid.extents
    known = _find_foreground(logarithms, usable, grid)
    if known.sum() < 16:
        return np.full_like(logarithms, 0 if keeps_scale else np.median(logarithms[usable]))
    counts = np.maximum(np.ceil(BIAS_SPLINES.get(values.ndim, 3) * extents / extents.max()), 4)
    field = SplineField(grid, counts.astype(int).tolist())
    # A strong field smears all tissues into one; the image's gradients show it all the same.
    coefficients = field.fit_gradients(values, known, INITIAL_BIAS_WIDTH)[0]
    coefficients, lowpass_fraction = _fit_with_adaptive_penalty(
        field, grid, values, known, coefficients, progress
    )
    corrected = (values - field.at_points(coefficients))[known]
    bandwidth = HISTOGRAM_BANDWIDTHS[0]
    gain = _entropy(values[known], bandwidth)[0] - _entropy(corrected, bandwidth)[0]
    confidence = (gain - ENTROPY_GAIN_OF_ANATOMY) / (ENTROPY_GAIN_OF_FIELD - ENTROPY_GAIN_OF_ANATOMY)
    coefficients = coefficients * np.clip(confidence, 0, 1)
    notes += _bias_warnings(field, field.at_points(coefficients), known, lowpass_fraction)
    level = np.median((values - field.at_points(coefficients))[known])
    if keeps_scale:
        level -= np.median(values[known])
    return field.at_pixels(coefficients + level, logarithms.dtype.type)


def _fit_with_adaptive_penalty(
    field: SplineField,
    grid: SubsampledGrid,
    values: np.ndarray,
    known: np.ndarray,
    start: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, float]:
    """Return the coefficients, and the fraction of the entropy gradient's energy that passes a low-pass filter.

    The gradient from noise and fine texture cancels among neighbours. What remains comes from anatomy, and the
    roughness penalty scales with its energy. Anatomy distorts a weak field as much as a strong one, so the penalty
    on slopes is higher where the field is weaker.
    """
    first_order = SLOPE_WEIGHT * field.roughness(1)
    second_order = CURVATURE_WEIGHT * field.roughness(2)
    third_order = (THIRD_ORDER_WEIGHT_2D if values.ndim < 3 else THIRD_ORDER_WEIGHT_3D) * field.roughness(3)

    def refine(start: np.ndarray, bandwidth: float, weight: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return better coefficients, and the corrected values of the foreground."""
        amplitude = max(float(field.at_points(start)[known].std()), MIN_BIAS_AMPLITUDE)
        low_orders = second_order if weight is None else weight * (first_order / amplitude + second_order)
        penalty = third_order * min(MILD_BIAS_AMPLITUDE / amplitude, 1) + low_orders
        refined = _minimize_entropy(field, values, known, start, penalty, bandwidth, progress)
        return refined, (values - field.at_points(refined))[known]

    coefficients, corrected = refine(start, HISTOGRAM_BANDWIDTHS[0], None)
    gradient = np.zeros(known.shape)
    gradient[known] = _entropy(corrected, HISTOGRAM_BANDWIDTHS[0])[1]
    lowpass = ndimage.gaussian_filter(
        gradient, GRADIENT_LOWPASS_WIDTH * grid.extents.max() / grid.steps, truncate=2.5
    )
    weight = min(float(np.sum(lowpass**2)) * known.sum() / HEAD_GRADIENT_ENERGY, 1)
    for bandwidth in HISTOGRAM_BANDWIDTHS[1:]:
        for _ in range(2):  # the penalty depends on the amplitude of the field that it starts from
            coefficients, corrected = refine(coefficients, bandwidth, weight)
        if np.mean(np.abs(corrected - np.median(corrected)) < bandwidth) < 0.5:
            break
    if corrected.std() < HISTOGRAM_BANDWIDTHS[-1]:  # a uniform object has no anatomy to mistake for a field
        return coefficients, 0.0
    return coefficients, float(np.sum(lowpass**2) / (np.sum(gradient**2) + 1e-30))


def _bias_warnings(
    field: SplineField, log_bias: np.ndarray, known: np.ndarray, lowpass_fraction: float
) -> list[Diagnostic]:
    """Return at most one warning that the field may contain part of the object."""
    if np.ptp(log_bias[known]) < MAX_BUMP:
        return []
    region_sizes = np.bincount(ndimage.label(known)[0].ravel())[1:]
    if region_sizes.max() < 0.3 * region_sizes.sum():
        return [
            make_warning(
                "bias-separate-objects",
                "The bias field was estimated from separate objects, so the correction may remove true differences "
                "in brightness between them; divide by an image of a uniform sample if you have one.",
            )
        ]
    broad = field.at_points(field.fit([DataTerm(field.bases, log_bias, known)], BROAD_FIELD_WIDTH))
    inner = ndimage.binary_erosion(known, iterations=2)
    if inner.any() and np.quantile((log_bias - broad)[inner], 0.998) > MAX_BUMP:
        return [
            make_warning(
                "bias-bump",
                "The bias field has a bump, which may be a soft-edged part of the object that the correction then "
                "dims; inspect the fitted field, and mask that part if so.",
            )
        ]
    if lowpass_fraction > MAX_LOWPASS_FRACTION:
        return [
            make_warning(
                "bias-or-object",
                "The object's own bright and dark regions are nearly as wide as a bias field, so the correction "
                "may reduce their contrast; inspect the fitted field, or divide by an image of a uniform sample.",
            )
        ]
    return []


def _find_foreground(logarithms: np.ndarray, usable: np.ndarray, grid: SubsampledGrid) -> np.ndarray:
    """Return the foreground's mask on the grid.

    Air that is too bright for the threshold is pure noise, whose logarithm jumps from pixel to pixel.
    """
    axis = int(np.argmin(grid.spacing))
    known = usable[grid.slices]
    key = tuple(slice(None) if i == axis else part for i, part in enumerate(grid.slices))
    positions = np.arange(grid.sizes[axis])[grid.slices[axis]]
    next_pixels, is_usable = (
        array[key].take(positions + 1, axis, mode="clip") for array in (logarithms, usable)
    )
    jumps = np.where(known & is_usable, np.minimum(np.abs(next_pixels - logarithms[grid.slices]), 1), 1)
    is_signal = known & (ndimage.uniform_filter(jumps, 3) < MAX_LOG_JUMP)
    return is_signal if is_signal.sum() > 0.15 * known.sum() else known


def _minimize_entropy(
    field: SplineField,
    values: np.ndarray,
    known: np.ndarray,
    start: np.ndarray,
    penalty: np.ndarray,
    bandwidth: float,
    progress: Progress,
) -> np.ndarray:
    """Return the coefficients that minimize entropy plus roughness penalty, by preconditioned L-BFGS."""
    measured = values[known]
    ridge = 1e-4 * np.eye(len(start))
    curvature = 0.1 / bandwidth**2 * field.bases.normal_matrix(known) / known.sum() + ridge
    factor = factorize(curvature, penalty, 1.0, np.zeros_like(penalty))
    entropy_gradient = np.zeros(values.shape)

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        progress(0.5)
        coefficients = start + back_substitute(factor, z)
        entropy, entropy_gradient[known] = _entropy(
            measured - field.at_points(coefficients)[known], bandwidth
        )
        half_penalty_gradient = matvec(penalty, coefficients)
        gradient = 2 * half_penalty_gradient - field.bases.adjoint(entropy_gradient)
        return entropy + coefficients @ half_penalty_gradient, forward_substitute(factor, gradient)

    settings = {"maxiter": 40, "ftol": 1e-5}
    best = optimize.minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=settings)
    return start + back_substitute(factor, best.x)


def _entropy(values: np.ndarray, bandwidth: float) -> tuple[float, np.ndarray]:
    """Return the entropy of the histogram, blurred by a Gaussian of `bandwidth`, and its gradient by the values."""
    bin_width = bandwidth / 3
    positions = (values - values.min()) / bin_width + 16
    low = positions.astype(np.intp)
    size = low.max() + 18
    upper_weights = np.bincount(low, positions - low, size)
    counts = np.bincount(low, minlength=size) - upper_weights + np.roll(upper_weights, 1)
    density = ndimage.gaussian_filter1d(counts / len(values), 3.0)
    log_density = np.log(density + 1e-12)
    gradient = -np.diff(ndimage.gaussian_filter1d(log_density, 3.0))[low] / (bin_width * len(values))
    return -float(density @ log_density), gradient
