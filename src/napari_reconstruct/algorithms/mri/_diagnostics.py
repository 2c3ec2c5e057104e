"""The checks of a reconstructed frame or series, and the data consistency check among them.

Consistency is tested by a least-squares fit to the center of k-space (`KSpaceCenterFit`), where samples overlap. If it
is poor, common acquisition errors are tried as hypotheses. A Cartesian grid has no such overlap; there the strong
samples must at least lie in the center.

The other checks are in `_undersampling_checks.py` and `_artifact_checks.py`.
"""

from collections.abc import Iterator

import numpy as np

from ..core import Diagnostic, Index, is_warning, make_warning, place_in_stack
from ..inverse import (
    Hypothesis,
    Problem,
    ResidualStatistics,
    Solution,
    check_consistency,
    minimize_parabolic,
    relative_error,
    rms,
)
from ._artifact_checks import check_array_layout, check_cartesian_image, check_spikes, check_zero_samples
from ._constants import (
    OVERREGULARIZED_FRACTION,
    POOR_FIT_FRACTION,
    REPORTED_DELAY_MAX,
    REPORTED_DELAY_MIN_SHIFT,
    USER_WEIGHTS_MAX_ERROR,
    WIDER_FOV_PENALTY,
)
from ._data import Frame, KSpaceData
from ._undersampling_checks import check_undersampling
from .encoding._density_compensation import normalize_weights
from .encoding._encoding import Encoding, MriProblem, encode, solve_least_squares
from .encoding._sampling import GridSampling, Sampling
from .preparation._coils import Coils
from .preparation._kspace_center import KSpaceCenterFit, estimate_kspace_noise
from .preparation._readouts import find_readout_length, list_divisors
from .preparation._whitening_and_compression import mix_coils

_ADVICE = "check that they belong to this trajectory, in its order, and check `units` and `shape`"
_INCONSISTENT_MAPS_WARNING = make_warning(
    "coil-maps-inconsistent",
    "No single set of sensitivity maps fits all frames, and they are too undersampled for maps of their own: the "
    "object changes too fast, it folds in at the edges, or the frames are slices. The images may have ghosts; give "
    "sensitivities.",
)


def check_frame(
    data: KSpaceData,
    index: Index,
    frame: Frame,
    center_fit: KSpaceCenterFit,
    coils: Coils,
    solution: Solution,
    has_warning: bool,
) -> list[Diagnostic]:
    """Return the warnings on one frame. Its image is examined only if no earlier warning explains a fault in it."""
    sampling = frame.sampling
    method = solution.options.algorithm
    warnings = _check_samples(data, index, frame, center_fit)
    checked_key = ("undersampling checked", method.name)
    if place_in_stack().is_first or checked_key not in sampling.cache:
        sampling.cache[checked_key] = True
        fitted_coils = coils if method.is_iterative else None
        if undersampling := check_undersampling(
            sampling, frame.samples, method, solution.image, fitted_coils
        ):
            return warnings + undersampling
    if has_warning or any(map(is_warning, warnings)) or not frame.samples.any():
        return warnings
    return warnings + _check_image(frame, center_fit, coils, solution)


def check_series(
    data: KSpaceData,
    index: Index,
    frame: Frame,
    center_fit: KSpaceCenterFit,
    pool: Frame,
    pooled_fit: KSpaceCenterFit,
    maps_fit_all: bool,
) -> list[Diagnostic]:
    """Return the warnings on the samples of a series, from its middle frame and from several pooled."""
    warnings = []
    # Pooled frames disagree wherever the object changes, so they are consulted only if nothing else can tell.
    if not maps_fit_all:
        warnings = [*_check_center_fit(pool.sampling, pooled_fit), _INCONSISTENT_MAPS_WARNING]
    elif data.coils == 1:
        warnings = [
            each for each in _check_center_fit(pool.sampling, pooled_fit) if each.code == "poor-fit-explained"
        ]
    return warnings + _check_samples(data, index, frame, center_fit)


def _check_samples(
    data: KSpaceData, index: Index, frame: Frame, center_fit: KSpaceCenterFit
) -> list[Diagnostic]:
    """Return the warnings that need no image."""
    sampling = frame.sampling
    if not frame.samples.any():
        return []
    warnings = check_spikes(sampling, center_fit.samples, index) or _check_center_fit(sampling, center_fit)
    if data.trajectory.grid and isinstance(sampling, GridSampling) and place_in_stack().is_first:
        warnings = warnings or check_array_layout(sampling, frame.samples, data.is_real)
    return warnings + check_zero_samples(sampling, frame.samples)


def _check_image(
    frame: Frame, center_fit: KSpaceCenterFit, coils: Coils, solution: Solution
) -> list[Diagnostic]:
    """Return the first warning on the image, or on the options that made it."""
    sampling = frame.sampling
    method = solution.options.algorithm
    if method.is_nonlinear:
        problem = MriProblem.of(encode(sampling, coils.maps), mix_coils(coils.mixing, frame.samples))
        if warnings := _check_regularization(problem, solution.scores["residual"]):
            return warnings
    if not place_in_stack().is_first:
        return []
    if isinstance(sampling, GridSampling):
        return check_cartesian_image(sampling, center_fit.samples, solution.image)
    if sampling.user_weights is not None and method.obeys("density") and solution.options.density == "auto":
        return _check_user_weights(sampling, center_fit.samples, sampling.user_weights)
    return []


def _check_center_fit(sampling: Sampling, center_fit: KSpaceCenterFit) -> list[Diagnostic]:
    """Warn if the samples are inconsistent with the trajectory."""
    warnings = check_consistency(
        center_fit.statistics,
        lambda: _propose_hypotheses(center_fit, sampling),
        "samples",
        _ADVICE,
        POOR_FIT_FRACTION,
    )
    if warnings or not _is_peak_off_center(sampling.radius, center_fit.samples):
        return warnings
    advice = _ADVICE
    if isinstance(sampling, GridSampling):
        advice = "check that they are k-space, in order, with k = 0 in the middle"
    text = f"Poor fit: the strongest samples lie far from the center of k-space, which spoils the image; {advice}."
    return [make_warning("poor-fit-off-centre", text)]


def _check_regularization(problem: Problem[Encoding], residual: float) -> list[Diagnostic]:
    """Warn if a prior's relative residual is well above both the noise and that of least squares."""
    signal = rms(problem.data)
    fit = ResidualStatistics(
        residual * signal, estimate_kspace_noise(problem.operator.sampling, problem.data), signal
    )
    if fit.unexplained_fraction < OVERREGULARIZED_FRACTION or residual < 2 * problem.residual(
        solve_least_squares(problem, 10)
    ):
        return []
    text = (
        f"Poor fit: the image is oversmoothed (residual {fit.unexplained_fraction:.0%} beyond the noise). Leave out "
        "`regularization`, or give less; it is in the unit of this scan's image."
    )
    return [make_warning("poor-fit-regularization", text)]


def _check_user_weights(sampling: Sampling, samples: np.ndarray, weights: np.ndarray) -> list[Diagnostic]:
    """Warn if the user's density compensation differs much from Pipe and Menon's."""
    areas = sampling.compute_areas("auto")
    if (
        relative_error(normalize_weights(weights, sampling.coords) * samples, areas * samples)
        < USER_WEIGHTS_MAX_ERROR
    ):
        return []
    text = (
        "The density compensation weights do not match the trajectory's sampling density, so the image is blurred or "
        "sharpened; square them if they are square roots, or leave them out."
    )
    return [make_warning("density-weights", text)]


def _propose_hypotheses(center_fit: KSpaceCenterFit, sampling: Sampling) -> Iterator[Hypothesis]:
    """Yield the usual errors with the residual that each would leave, the commonest first."""
    if sizes := list_divisors(len(sampling)):
        yield _try_transposing(center_fit, sampling.radius, sizes)
    if (wider := center_fit.double_fov()) is not None:
        residual = WIDER_FOV_PENALTY * center_fit.measure_residual(coarse=wider)
        yield Hypothesis(residual, "in a field of view twice as wide; check `shape` and `units`")
    if (length := find_readout_length(sampling.coords)) is not None:
        yield _try_reversing_readouts(center_fit, length)
        yield from _try_readout_delay(center_fit, sampling, length)


def _try_transposing(center_fit: KSpaceCenterFit, radius: np.ndarray, sizes: list[int]) -> Hypothesis:
    """Samples grow weaker outwards, which singles out the one transposition that is worth a fit."""
    samples = center_fit.samples
    log_magnitude = np.log(np.abs(samples[0]) + 1e-9 * np.abs(samples[0]).max())
    rows = min(sizes, key=lambda n: float(np.einsum("i,i->", log_magnitude.reshape(n, -1).T.ravel(), radius)))
    transposed = samples.reshape(len(samples), rows, -1).transpose(0, 2, 1).reshape(samples.shape)
    description = f"if their {rows:,} x {len(radius) // rows:,} values are transposed; flatten both alike"
    return Hypothesis(center_fit.measure_residual(transposed), description)


def _try_reversing_readouts(center_fit: KSpaceCenterFit, length: int) -> Hypothesis:
    readouts = center_fit.samples.reshape(len(center_fit.samples), -1, length)
    alternated = np.where(np.arange(readouts.shape[1])[:, np.newaxis] % 2, readouts[..., ::-1], readouts)
    residual = center_fit.measure_residual(alternated.reshape(center_fit.samples.shape))
    return Hypothesis(residual, "with every second readout reversed; check their direction")


def _try_readout_delay(center_fit: KSpaceCenterFit, sampling: Sampling, length: int) -> Iterator[Hypothesis]:
    """Yield the best shift of all samples along their readouts, of any shape, if it is a plausible gradient delay."""
    velocity = np.gradient(sampling.coords.reshape(-1, length, len(sampling.shape)), axis=1)
    central_velocity = np.reshape(velocity, (len(sampling), -1))[center_fit.is_central]
    spacing = float(np.median(np.linalg.norm(central_velocity, axis=1))) or 1.0
    coarse = center_fit.coarse

    def measure_residual(delay: float) -> float:
        shifted = Sampling(coarse.coords + delay * central_velocity, coarse.shape, is_single_coil=False)
        return center_fit.measure_residual(coarse=shifted)

    delay, residual = minimize_parabolic(
        measure_residual, step=0.3 / spacing, reach=3 / spacing, at_zero=center_fit.statistics.residual
    )
    if abs(delay) * spacing > REPORTED_DELAY_MIN_SHIFT and abs(delay) < REPORTED_DELAY_MAX:
        description = (
            f"if each readout is {delay:.2g} samples further on; the trajectory needs its gradient delay"
        )
        yield Hypothesis(residual, description)


def _is_peak_off_center(radius: np.ndarray, samples: np.ndarray) -> bool:
    """Tell whether a few samples hold much of the energy, as the center's do, but lie elsewhere."""
    energy = np.square(np.abs(samples), dtype=np.float64).sum(axis=0)
    count = max(1, len(energy) // 100)
    strongest = np.argpartition(energy, -count)[-count:]
    far = strongest[radius[strongest] > 0.2 * radius.max()]
    return len(energy) >= 200 and energy[far].sum() > 0.25 * energy.sum()
