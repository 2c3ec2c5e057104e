"""Coil calibration from one set of samples, and the combination of coil images into one image.

`calibrate_coils` runs the steps in order:

1. noise whitening and coil compression (`_whitening_and_compression.py`);
2. sensitivity maps, either smooth ones (`_sensitivity_maps.py`) or ESPIRiT's (`_espirit.py`);
3. after whitening, the correction that restores the physical coils' shading.

Which frames provide the samples is chosen in `mri/_map_sharing.py`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core import Diagnostic, Notes, Progress, make_note, single_threaded, subprogress
from ...inverse import Problem, ResidualStatistics, least_squares_residual, rms
from .._constants import (
    CENTER_FIT_RADIUS,
    ESPIRIT_MAX_RESIDUAL_RATIO,
    SHADING_BACKGROUND_LEVEL,
    SMOOTH_MAPS_MAX_UNEXPLAINED,
    USER_MAPS_MAX_UNEXPLAINED,
)
from .._options import MriMethod, MriOptions
from ..encoding._encoding import Fourier, encode
from ..encoding._sampling import GridSampling, Sampling
from ._espirit import estimate_espirit_maps
from ._kspace_center import estimate_kspace_noise
from ._sensitivity_maps import estimate_smooth_maps, root_sum_of_squares
from ._whitening_and_compression import compute_mixing_matrix, mix_coils

_SECOND_SET_NOTE = make_note(
    "second-map-set",
    "The object folds in at the edges of the field of view, so a second set of ESPIRiT maps is used there.",
)
_NO_ESPIRIT_NOTE = make_note(
    "smooth-coil-maps",
    "The center of k-space is too undersampled for ESPIRiT, so smooth sensitivity maps from low-resolution "
    "coil images are used.",
)


@dataclass(frozen=True, eq=False)
class Coils:
    """The result of coil calibration.

    Attributes
    ----------
    shape : tuple of int
        The image matrix.
    mixing : ndarray, shape (virtual, physical), optional
        Whitening and compression.
    maps : ndarray, optional
        The virtual coils' sensitivity maps, with a root sum of squares of 1 where they are not zero. Two sets are
        concatenated along the first image axis. Gridding and resampling need none.
    reference : int
        The physical coil whose phase the image has.
    calibration_radius : float
        The fully sampled radius of the calibration data, in grid steps.
    gain : ndarray, optional
        For the user's maps, the root sum of squares that was divided out of them.
    shading : ndarray, optional
        After whitening, the physical coils' root sum of squares over the virtual ones'.
    calibration : str
        How the maps were estimated.
    is_shared : bool
        Whether the maps serve several frames.
    """

    shape: tuple[int, ...]
    mixing: np.ndarray | None
    maps: np.ndarray | None
    reference: int
    calibration_radius: float
    gain: np.ndarray | None = None
    shading: np.ndarray | None = None
    calibration: str = "auto"
    is_shared: bool = False
    notes: tuple[Diagnostic, ...] = ()

    @property
    def first_set(self) -> np.ndarray:
        assert self.maps is not None
        return self.maps[:, : self.shape[0]]

    @property
    def sets(self) -> int:
        return 1 if self.maps is None else self.maps.shape[1] // self.shape[0]

    def record_choices(self, options: MriOptions) -> MriOptions:
        """Return the options with what the calibration chose."""
        if self.calibration == "auto":
            return options
        count = 0 if self.mixing is None or len(self.mixing) == self.mixing.shape[1] else len(self.mixing)
        return replace(options, calibration=self.calibration, sets=self.sets, virtual_coils=count)

    def combine(self, coil_images: np.ndarray, method: MriMethod) -> np.ndarray:
        """Combine the virtual coils' images: on the scale of the user's maps, or else by root sum of squares."""
        if self.gain is not None:
            matched = self._apply_matched_filter(coil_images)
            return np.divide(matched, self.gain, np.zeros(self.shape, np.complex64), where=self.gain > 0)
        if len(coil_images) == 1 and self.mixing is None:
            return coil_images[0]
        magnitude = root_sum_of_squares(coil_images)
        if self.shading is not None and not method.is_iterative:
            matched = self._apply_matched_filter(coil_images)
            magnitude = _remove_orthogonal_noise(magnitude, np.abs(matched), len(coil_images))
        magnitude = self.to_image_scale(magnitude)
        if not method.uses_maps:
            return magnitude
        if self.sets > 1:
            return magnitude * _to_unit_phasor(self._to_reference_coil(coil_images))
        return (
            magnitude
            * _to_unit_phasor(self._apply_matched_filter(coil_images))
            * _to_unit_phasor(self._to_reference_coil(self.first_set))
        )

    def to_image_scale(self, magnitude: np.ndarray) -> np.ndarray:
        """Convert a magnitude from the scale of the virtual coils' root sum of squares to that of the image."""
        if self.gain is not None:
            return np.divide(magnitude, self.gain, np.zeros_like(magnitude), where=self.gain > 0)
        return magnitude if self.shading is None else magnitude * self.shading

    def measure_residual(self, sampling: Sampling, samples: np.ndarray) -> ResidualStatistics:
        """Return the residual of a low-resolution SENSE fit, with these maps, to the physical coils' samples."""
        samples = mix_coils(self.mixing, samples)
        is_central, coarse = sampling.select_center(CENTER_FIT_RADIUS[len(self.shape)], 5000)
        data = samples[:, is_central]
        problem = Problem(encode(coarse, self._subsample_maps(coarse.shape)), data, coarse.density_weights)
        root_weights = np.sqrt(coarse.density_weights)
        noise = estimate_kspace_noise(sampling, samples) * rms(root_weights)
        statistics = ResidualStatistics(0.0, noise, rms(root_weights * data))
        with single_threaded():
            return statistics._replace(residual=least_squares_residual(problem, 15, statistics, enough=0))

    def _subsample_maps(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return all sets of maps at the nearest pixels of a coarser matrix."""
        assert self.maps is not None
        indices = [
            np.rint((np.arange(m) - m // 2) * n / m).astype(int) + n // 2
            for m, n in zip(shape, self.shape, strict=True)
        ]
        indices[0] = np.concatenate(
            [indices[0] + start for start in range(0, self.maps.shape[1], self.shape[0])]
        )
        return self.maps[(slice(None), *np.ix_(*indices))]

    def _to_reference_coil(self, virtual: np.ndarray) -> np.ndarray:
        """Return the reference coil's image or map from those of the virtual coils."""
        if self.mixing is None:
            return virtual[self.reference]
        return mix_coils(np.linalg.pinv(self.mixing)[self.reference], virtual)

    def _apply_matched_filter(self, coil_images: np.ndarray) -> np.ndarray:
        return np.einsum("c...,c...->...", self.first_set.conj(), coil_images)


def calibrate_coils(
    sampling: Sampling,
    samples: np.ndarray,
    covariance: np.ndarray | None,
    options: MriOptions,
    progress: Progress,
) -> Coils:
    """Whiten, compress and estimate sensitivity maps from the samples (coils, n), as far as the method needs."""
    notes = Notes()
    mixing = compute_mixing_matrix(sampling, samples, covariance, options, notes)
    virtual = mix_coils(mixing, samples)
    is_whitened = mixing is not None and covariance is not None
    is_iterative = options.algorithm.is_iterative
    coils = Coils(
        sampling.shape,
        mixing,
        maps=None,
        reference=int(np.argmax(np.abs(samples).sum(axis=1))),
        calibration_radius=sampling.fully_sampled_radius if is_iterative else 0.0,
        notes=tuple(notes),
    )
    if options.algorithm.uses_maps or is_whitened:
        coils = _add_maps(coils, sampling, samples, virtual, options, is_iterative or is_whitened, progress)
    if is_whitened:
        coils = replace(coils, shading=_estimate_shading(coils, sampling, virtual))
    return coils


def calibrate_with_user_maps(
    maps: np.ndarray,
    sampling: Sampling,
    samples: np.ndarray,
    covariance: np.ndarray | None,
    options: MriOptions,
) -> Coils:
    """Whiten and compress the user's maps, and warn if the samples are inconsistent with them."""
    notes = Notes()
    mixing = compute_mixing_matrix(sampling, samples, covariance, options, notes)
    peak = float(np.abs(maps).max()) or 1.0
    maps = mix_coils(mixing, (maps / peak).astype(np.complex64))
    gain = root_sum_of_squares(maps)
    gain[gain < 1e-5] = 0
    maps = maps * (gain > 0) / np.maximum(gain, 1e-5)
    coils = Coils(sampling.shape, mixing, maps, reference=0, calibration_radius=math.inf, gain=peak * gain)
    if samples.any():
        unexplained = coils.measure_residual(sampling, samples).unexplained_fraction
        if unexplained > USER_MAPS_MAX_UNEXPLAINED:
            notes.warn(
                "poor-fit-sensitivities",
                f"Poor fit: the sensitivities are inconsistent with the samples (residual {unexplained:.0%}), so the "
                "image may be shaded or aliased. Check that they are of this scan, with its order of coils and axes.",
            )
    return replace(coils, notes=tuple(notes))


def _add_maps(
    coils: Coils,
    sampling: Sampling,
    samples: np.ndarray,
    virtual: np.ndarray,
    options: MriOptions,
    needs_accuracy: bool,
    progress: Progress,
) -> Coils:
    """Return the coils with ESPIRiT's maps or smooth ones.

    `samples` are the physical coils', and `virtual` the same after mixing. Without `needs_accuracy` the maps only
    give the image its phase, so smooth ones do.
    """
    is_automatic = options.calibration == "auto" and needs_accuracy and len(virtual) > 1
    is_requested = options.calibration == "espirit" and len(virtual) > 1
    if is_requested or (is_automatic and (options.sets == 2 or isinstance(sampling, GridSampling))):
        if with_espirit := _add_espirit_maps(coils, sampling, virtual, options.sets, progress):
            return with_espirit
        is_automatic = False
        if is_requested:
            coils = replace(coils, notes=(*coils.notes, _NO_ESPIRIT_NOTE))
    maps = estimate_smooth_maps(sampling, virtual, subprogress(progress, 0, 0.3))
    smooth = replace(coils, maps=maps, calibration="smooth" if len(samples) > 1 else "auto")
    if is_automatic and samples.any() and _is_espirit_better(smooth, sampling, samples, virtual, progress):
        return _add_espirit_maps(coils, sampling, virtual, 1, progress) or smooth
    return smooth


def _add_espirit_maps(
    coils: Coils, sampling: Sampling, virtual: np.ndarray, sets: int | None, progress: Progress
) -> Coils | None:
    """Return the coils with ESPIRiT's maps, or None if the calibration region is too undersampled."""
    maps = estimate_espirit_maps(sampling, virtual, sets, subprogress(progress, 0.3, 1))
    if maps is None:
        return None
    notes = coils.notes
    if sets is None and maps.shape[1:] != sampling.shape:
        notes += (_SECOND_SET_NOTE,)
    return replace(coils, maps=maps, calibration="espirit", notes=notes)


def _is_espirit_better(
    smooth: Coils, sampling: Sampling, samples: np.ndarray, virtual: np.ndarray, progress: Progress
) -> bool:
    """Tell whether the smooth maps fit poorly, and low-resolution ESPIRiT maps much better.

    Where the image's phase varies fast, as off resonance, low-resolution coil images cancel and give wrong maps.
    """
    smooth_fit = smooth.measure_residual(sampling, samples)
    if not smooth_fit.unexplained_fraction > SMOOTH_MAPS_MAX_UNEXPLAINED:
        return False
    shape = tuple(min(n, 4 * CENTER_FIT_RADIUS[len(sampling.shape)]) for n in sampling.shape)
    maps = estimate_espirit_maps(sampling, virtual, 1, subprogress(progress, 0.3, 0.3), shape)
    if maps is None:
        return False
    espirit_fit = replace(smooth, shape=shape, maps=maps).measure_residual(sampling, samples)
    return espirit_fit.residual < ESPIRIT_MAX_RESIDUAL_RATIO * smooth_fit.residual


def _estimate_shading(coils: Coils, sampling: Sampling, virtual: np.ndarray) -> np.ndarray:
    """Return for each pixel the physical coils' root sum of squares over the whitened coils'.

    Outside the object the maps are random, and would let the noisiest coil back in. There it is the object's mean.
    """
    assert coils.mixing is not None
    window = sampling.density_weights * np.exp(
        -((sampling.radius / CENTER_FIT_RADIUS[len(coils.shape)]) ** 2)
    )
    coil_images = Fourier(sampling).adjoint(window * virtual / (np.abs(virtual).max() or 1))
    power = root_sum_of_squares(coil_images) ** 2
    if not power.any():
        return np.ones(coils.shape, np.float32)
    shading = root_sum_of_squares(mix_coils(np.linalg.pinv(coils.mixing), coils.first_set))
    background = SHADING_BACKGROUND_LEVEL**2 * np.quantile(power, 0.99)
    blended = (power * shading + background * np.average(shading, weights=power)) / (power + background)
    return blended.astype(np.float32)


def _remove_orthogonal_noise(magnitude: np.ndarray, matched: np.ndarray, coils: int) -> np.ndarray:
    """Return the matched filter's magnitude, plus what the root sum of squares holds beyond it and the noise."""
    orthogonal_power = np.maximum(magnitude**2 - matched**2, 0)
    noise_power = np.median(orthogonal_power) * (1 + 3 / max(coils - 1, 1) ** 0.5)
    return np.sqrt(matched**2 + np.maximum(orthogonal_power - noise_power, 0))


def _to_unit_phasor(values: np.ndarray) -> np.ndarray:
    magnitude = np.abs(values)
    return np.divide(values, magnitude, np.ones_like(values), where=magnitude > 1e-30)
