"""The methods of a Cartesian grid: the inverse FFT, small holes in it, and the half that partial Fourier leaves out."""

import numpy as np
from scipy import ndimage

from ...core import InputError, Notes, Progress, run_chunks, subprogress
from ...inverse import TRIAL_STOPPING_RULE, PrimalDual, StoppingRule, rms, run_solver
from .._options import MriOptions
from ..encoding._encoding import MriProblem, encode
from ..encoding._sampling import GridSampling, Sampling, centered_fft
from ._gridding import DirectMethod

_NEGLIGIBLE = 0.003  # of the image, that holes may hold and stay empty
_LEAST_BAND = 3  # grid steps on the short side
_LEAST_MISSING = 0.08  # what that side lacks, as a share of the long one
_KEPT = 0.75  # of the band; a trial must predict the rest of it
_ROUNDS = 8
_PREDICTS = 0.85  # of the held-back lines, that symmetry may leave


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
    """Return about how much of the image the missing samples held, going by their nearest neighbours."""
    if not sampling.undersampled_fraction or not samples.any():
        return 0.0
    power = sampling.to_grid(np.square(np.abs(samples / np.abs(samples).max())).sum(axis=0, keepdims=True))[
        0
    ].real
    nearest = ndimage.distance_transform_edt(~sampling.measured, return_distances=False, return_indices=True)
    return float(np.sqrt(power[tuple(nearest[:, sampling.holes])].sum() / power.sum()))


def fill_holes(
    seen: np.ndarray, sampling: GridSampling, samples: np.ndarray, maps: np.ndarray, progress: Progress
) -> np.ndarray:
    """Return the coils' images with a few missing samples predicted from the others, which stay as they are."""
    if sampling.is_undersampled or estimate_fraction_in_holes(sampling, samples) <= _NEGLIGIBLE:
        return seen
    problem, ndim = MriProblem.of(encode(sampling, maps), samples), len(sampling.shape)
    solver, level = PrimalDual.on(problem, progress), problem.estimate_level()
    run_solver(
        solver, 0.03 * level, StoppingRule(15), subprogress(progress, 0, 0.3)
    )  # a heavy weight fills gaps fast
    image = run_solver(solver, 0.005 * level, TRIAL_STOPPING_RULE, subprogress(progress, 0.3, 1))
    predicted = centered_fft(problem.operator.coils.forward(image), ndim)
    return seen + centered_fft(predicted * sampling.holes, ndim, inverse=True)


def complete_partial_fourier(
    seen: np.ndarray, sampling: GridSampling, notes: Notes, progress: Progress
) -> np.ndarray:
    """Return the coils' images with the short side of k-space completed from the long one, where that holds.

    An image whose phase is smooth has a k-space that is symmetric but for that phase, which the band round the
    centre gives. Projections onto convex sets (Haacke and others) alternate between that phase and the samples.
    """
    sides = _Sides(sampling)
    if not sides.is_partial.any():
        return seen
    if np.any(sides.band[sides.is_partial] < _LEAST_BAND):
        notes.warn(
            "partial-fourier-too-short",
            "k-space ends too near its centre on one side to be completed, so the image is blurred.",
        )
        return seen
    if not sides.are_symmetric(seen[np.argmax([rms(image) for image in seen])]):
        notes.note(
            "partial-fourier-rough-phase",
            "One side of k-space is short, and stays empty: the image's phase is too rough to complete it.",
        )
        return seen
    notes.note(
        "partial-fourier-completed",
        "One side of k-space is short (partial Fourier), and was completed from the other.",
    )
    known = sides.known(sides.band)

    def image_of(coil: int, _: int) -> np.ndarray:
        spectrum = sides.completed(seen[coil], sides.band)
        return centered_fft(
            np.where(known, 1, _signal_share(spectrum, known)) * spectrum, known.ndim, inverse=True
        ).astype(np.complex64)

    return np.stack(run_chunks(image_of, len(seen), chunk=1, progress=progress))


class _Sides:
    """For each axis, how far k-space goes on its shorter side, the `band`, and whether that is clearly short."""

    def __init__(self, sampling: GridSampling) -> None:
        self._ends = low, high = sampling.coords.min(axis=0), sampling.coords.max(axis=0)
        self.band, self._reach = np.minimum(-low, high), np.maximum(-low, high)
        regular_gaps = [np.diff(np.unique(column)).max(initial=1) for column in sampling.coords.T]
        self.is_partial = self._reach - regular_gaps - self.band > _LEAST_MISSING * self._reach
        self._axes = np.ix_(*(np.arange(n, dtype=np.float32) - n // 2 for n in sampling.shape))

    def known(self, band: np.ndarray) -> np.ndarray:
        """Mark the box of the samples, with its short sides cut to `band`."""
        low, high = (
            np.where(self.is_partial & (np.abs(end) == self.band), np.sign(end) * band, end)
            for end in self._ends
        )
        return self._within(low, high)

    def completed(self, image: np.ndarray, band: np.ndarray) -> np.ndarray:
        """Return k-space from the samples that are `known` with this band."""
        known, spectrum = self.known(band), centered_fft(image, image.ndim)
        phase, is_open = self._phase(spectrum, band), self._within(-self._reach, self._reach) & ~known
        spectrum = spectrum * known
        for _ in range(_ROUNDS):
            real = (centered_fft(spectrum, image.ndim, inverse=True) * phase.conj()).real
            spectrum = np.where(is_open, centered_fft(real * phase, image.ndim), spectrum)
        return spectrum

    def are_symmetric(self, image: np.ndarray) -> bool:
        """Tell whether a narrower band predicts the lines that it leaves out."""
        narrower = np.floor(_KEPT * self.band)
        held = self.known(self.band) & ~self.known(narrower)
        measured = centered_fft(image, image.ndim)[held]
        return rms(self.completed(image, narrower)[held] - measured) < _PREDICTS * rms(measured)

    def _phase(self, spectrum: np.ndarray, band: np.ndarray) -> np.ndarray:
        widths = np.where(self.is_partial, band, np.maximum(self._reach / 2, band[self.is_partial].max())) + 1
        window = np.ones(spectrum.shape, np.float32)
        for k, width in zip(self._axes, widths, strict=True):
            window *= np.cos(np.pi / 2 * np.clip(2 * np.abs(k) / width - 1, 0, 1)) ** 2
        return np.exp(1j * np.angle(centered_fft(window * spectrum, spectrum.ndim, inverse=True)))

    def _within(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        inside = ((k >= a) & (k <= b) for k, a, b in zip(self._axes, low, high, strict=True))
        return np.all(np.broadcast_arrays(*inside), 0)


def _signal_share(spectrum: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Wiener's filter, since a mirrored sample brings its noise along. The weakest parts show how much that is."""
    power = ndimage.uniform_filter(np.square(np.abs(spectrum), dtype=np.float64), 7)
    return np.maximum(1 - np.quantile(power[known], 0.05) / np.maximum(power, 1e-300), 0)
