"""Direct reconstruction on a Cartesian grid: the inverse FFT, filling small holes, and partial Fourier by POCS."""

import numpy as np
from scipy import ndimage

from ...core import InputError, Notes, Progress, run_chunks, subprogress
from ...inverse import TRIAL_STOPPING_RULE, PrimalDual, StoppingRule, rms, run_solver
from .._constants import (
    NEGLIGIBLE_HOLE_FRACTION,
    PARTIAL_FOURIER_ITERATIONS,
    PARTIAL_FOURIER_MAX_ERROR,
    PARTIAL_FOURIER_MIN_BAND,
    PARTIAL_FOURIER_MIN_MISSING,
    PARTIAL_FOURIER_TRAINING_FRACTION,
)
from .._options import MriOptions
from ..encoding._encoding import MriProblem, encode
from ..encoding._sampling import GridSampling, Sampling, centered_fft
from ._gridding import DirectMethod


class InverseFft(DirectMethod):
    """One inverse FFT."""

    is_exact = True

    def __init__(self, sampling: Sampling, options: MriOptions, progress: Progress) -> None:
        if not isinstance(sampling, GridSampling):
            raise InputError(
                "The method fft needs samples on the matrix's grid; use gridding, or check `shape`."
            )
        self._sampling = sampling

    def image(self, samples: np.ndarray) -> np.ndarray:
        shape = self._sampling.shape
        return centered_fft(self._sampling.to_grid(samples[np.newaxis])[0], len(shape), inverse=True)

    def coil_images(self, samples: np.ndarray, maps: np.ndarray | None, progress: Progress) -> np.ndarray:
        assert maps is not None
        images = super().coil_images(samples, maps, subprogress(progress, 0, 0.3))
        return fill_holes(images, self._sampling, samples, maps, subprogress(progress, 0.3, 1))


def estimate_fraction_in_holes(sampling: GridSampling, samples: np.ndarray) -> float:
    """Return about what fraction of the image's norm the missing samples held, going by their nearest neighbors."""
    if not sampling.undersampled_fraction or not samples.any():
        return 0.0
    sample_power = np.square(np.abs(samples / np.abs(samples).max())).sum(axis=0, keepdims=True)
    power = sampling.to_grid(sample_power)[0].real
    nearest = ndimage.distance_transform_edt(~sampling.measured, return_distances=False, return_indices=True)
    return float(np.sqrt(power[tuple(nearest[:, sampling.holes])].sum() / power.sum()))


def fill_holes(
    coil_images: np.ndarray, sampling: GridSampling, samples: np.ndarray, maps: np.ndarray, progress: Progress
) -> np.ndarray:
    """Return the coil images with a few missing samples predicted by total variation. Measured ones stay unchanged."""
    if sampling.is_undersampled or estimate_fraction_in_holes(sampling, samples) <= NEGLIGIBLE_HOLE_FRACTION:
        return coil_images
    problem = MriProblem.of(encode(sampling, maps), samples)
    solver = PrimalDual.on(problem, progress)
    level = problem.estimate_level()
    # A heavy weight fills the holes fast, and a light one then restores the detail.
    run_solver(solver, 0.03 * level, StoppingRule(15), subprogress(progress, 0, 0.3))
    image = run_solver(solver, 0.005 * level, TRIAL_STOPPING_RULE, subprogress(progress, 0.3, 1))
    ndim = len(sampling.shape)
    predicted = centered_fft(problem.operator.coils.forward(image), ndim)
    return coil_images + centered_fft(predicted * sampling.holes, ndim, inverse=True)


def complete_partial_fourier(
    coil_images: np.ndarray, sampling: GridSampling, notes: Notes, progress: Progress
) -> np.ndarray:
    """Return the coil images with the short side of k-space completed from the long one, where that is valid.

    An image with a smooth phase has conjugate-symmetric k-space but for that phase, which the symmetric band around
    the center gives. Projections onto convex sets (Haacke and others) alternate between that phase and the samples.
    """
    pocs = _PartialFourierPocs(sampling)
    if not pocs.is_partial.any():
        return coil_images
    if np.any(pocs.band[pocs.is_partial] < PARTIAL_FOURIER_MIN_BAND):
        notes.warn(
            "partial-fourier-too-short",
            "k-space ends too near its center on one side for partial Fourier completion, so the image is blurred. "
            "Acquire more lines beyond the center.",
        )
        return coil_images
    if not pocs.can_predict(coil_images[np.argmax([rms(image) for image in coil_images])]):
        notes.note(
            "partial-fourier-rough-phase",
            "One side of k-space is short (partial Fourier), and stays zero-filled: the image's phase varies too "
            "fast to complete it.",
        )
        return coil_images
    notes.note(
        "partial-fourier-completed",
        "One side of k-space is short (partial Fourier), and was completed from the other.",
    )
    is_acquired = pocs.mask_acquired(pocs.band)

    def complete_coil(coil: int, _: int) -> np.ndarray:
        spectrum = pocs.complete(coil_images[coil], pocs.band)
        gain = np.where(is_acquired, 1, _compute_wiener_gain(spectrum, is_acquired))
        return centered_fft(gain * spectrum, is_acquired.ndim, inverse=True).astype(np.complex64)

    return np.stack(run_chunks(complete_coil, len(coil_images), chunk=1, progress=progress))


class _PartialFourierPocs:
    """Partial Fourier completion for one sampling pattern.

    For each axis, `band` is how many grid steps k-space extends on its shorter side, and `is_partial` whether that
    is clearly less than on the other.
    """

    def __init__(self, sampling: GridSampling) -> None:
        self._low = sampling.coords.min(axis=0)
        self._high = sampling.coords.max(axis=0)
        self.band = np.minimum(-self._low, self._high)
        self._k_max = np.maximum(-self._low, self._high)
        line_spacing = [np.diff(np.unique(column)).max(initial=1) for column in sampling.coords.T]
        self.is_partial = self._k_max - line_spacing - self.band > PARTIAL_FOURIER_MIN_MISSING * self._k_max
        self._axes = np.ix_(*(np.arange(n, dtype=np.float32) - n // 2 for n in sampling.shape))

    def mask_acquired(self, band: np.ndarray) -> np.ndarray:
        """Return a mask of the samples' bounding box, with its short sides cut to `band`."""
        low, high = (
            np.where(self.is_partial & (np.abs(end) == self.band), np.sign(end) * band, end)
            for end in (self._low, self._high)
        )
        return self._mask_box(low, high)

    def complete(self, image: np.ndarray, band: np.ndarray) -> np.ndarray:
        """Return one coil's completed k-space, using the short side only as far as `band`."""
        is_acquired = self.mask_acquired(band)
        is_missing = self._mask_box(-self._k_max, self._k_max) & ~is_acquired
        spectrum = centered_fft(image, image.ndim)
        phase = self._estimate_phase(spectrum, band)
        spectrum = spectrum * is_acquired
        for _ in range(PARTIAL_FOURIER_ITERATIONS):
            real = (centered_fft(spectrum, image.ndim, inverse=True) * phase.conj()).real
            spectrum = np.where(is_missing, centered_fft(real * phase, image.ndim), spectrum)
        return spectrum

    def can_predict(self, image: np.ndarray) -> bool:
        """Tell whether completion from a narrower band predicts the lines that this holds out."""
        narrower = np.floor(PARTIAL_FOURIER_TRAINING_FRACTION * self.band)
        is_held_out = self.mask_acquired(self.band) & ~self.mask_acquired(narrower)
        measured = centered_fft(image, image.ndim)[is_held_out]
        return rms(self.complete(image, narrower)[is_held_out] - measured) < PARTIAL_FOURIER_MAX_ERROR * rms(
            measured
        )

    def _estimate_phase(self, spectrum: np.ndarray, band: np.ndarray) -> np.ndarray:
        """Return the unit phasor of the low-resolution image from the symmetric band, under a Tukey window."""
        widths = np.where(self.is_partial, band, np.maximum(self._k_max / 2, band[self.is_partial].max())) + 1
        window = np.ones(spectrum.shape, np.float32)
        for k, width in zip(self._axes, widths, strict=True):
            window *= np.cos(np.pi / 2 * np.clip(2 * np.abs(k) / width - 1, 0, 1)) ** 2
        return np.exp(1j * np.angle(centered_fft(window * spectrum, spectrum.ndim, inverse=True)))

    def _mask_box(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        inside = ((k >= a) & (k <= b) for k, a, b in zip(self._axes, low, high, strict=True))
        return np.all(np.broadcast_arrays(*inside), 0)


def _compute_wiener_gain(spectrum: np.ndarray, is_acquired: np.ndarray) -> np.ndarray:
    """Return a Wiener filter, since a mirrored sample brings its noise along. The weakest parts show how much."""
    power = ndimage.uniform_filter(np.square(np.abs(spectrum), dtype=np.float64), 7)
    return np.maximum(1 - np.quantile(power[is_acquired], 0.05) / np.maximum(power, 1e-300), 0)
