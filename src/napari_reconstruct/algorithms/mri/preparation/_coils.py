"""The coils of a scan: how they are whitened and compressed, what each sees, and how their images become one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...core import (
    Diagnostic,
    InputError,
    Notes,
    Progress,
    as_numbers,
    make_note,
    single_threaded,
    subprogress,
)
from ...inverse import Problem, ResidualStatistics, least_squares_residual, rms
from .._constants import CENTER_FIT_RADIUS
from .._options import MriMethod, MriOptions
from ..encoding._encoding import Fourier, encode
from ..encoding._sampling import GridSampling, Sampling
from ._kspace_center import estimate_kspace_noise
from ._sensitivity_maps import estimate_espirit_maps, estimate_smooth_maps, root_sum_of_squares

_ROUGH, _BETTER = 0.04, 0.8  # the share that smooth maps may leave; and of that, what ESPIRiT's then may
_FOLDS = make_note(
    "second-map-set", "The object folds in at the edges, so the coils have a second set of maps there."
)
_NO_ESPIRIT = make_note(
    "smooth-coil-maps",
    "The centre of k-space has too many gaps for ESPIRiT, so the maps are the smooth ones.",
)
_FAINT = 0.03  # of the image's peak
_FOREIGN = 0.12  # the share that maps of another scan leave

_FEWEST = 12  # coils are not compressed below this: weak mixtures hold little signal, but help to unfold
_LOST = 1e-3  # of the signal's energy


@dataclass(frozen=True, eq=False)
class Coils:
    """What a reconstruction knows of the coils.

    Attributes
    ----------
    mixing : ndarray, optional
        (virtual, real).
    maps : ndarray, optional
        Of the virtual coils, with a root sum of squares of 1 where there is any. The one-pass methods need none.
    reference : int
        The real coil whose phase the image has.
    radius : float
        How far from k = 0 the samples behind the maps have their first gap.
    gain : ndarray, optional
        For the user's maps, the root sum of squares that was divided out of them.
    shading : ndarray, optional
        After whitening, the real coils' root sum of squares over the virtual ones'.
    calibration : str
        How the maps were estimated.
    is_shared : bool
        Whether they serve several frames.
    """

    shape: tuple[int, ...]
    mixing: np.ndarray | None
    maps: np.ndarray | None
    reference: int
    radius: float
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
        """Return the options with what was chosen here."""
        if self.calibration == "auto":
            return options
        count = 0 if self.mixing is None or len(self.mixing) == self.mixing.shape[1] else len(self.mixing)
        return replace(options, calibration=self.calibration, sets=self.sets, virtual_coils=count)

    def combine(self, seen: np.ndarray, method: MriMethod) -> np.ndarray:
        """Return the image from each virtual coil's: on the scale of the user's maps, or the root sum of squares."""
        if self.gain is not None:
            return np.divide(
                self._along_maps(seen), self.gain, np.zeros(self.shape, np.complex64), where=self.gain > 0
            )
        if len(seen) == 1 and self.mixing is None:
            return seen[0]
        size = root_sum_of_squares(seen)
        if self.shading is not None and not method.is_iterative:
            size = _without_other_noise(size, np.abs(self._along_maps(seen)), len(seen))
        size = self.to_image_scale(size)
        if not method.uses_maps:
            return size
        if self.sets > 1:
            return size * _phase(self._of_reference(seen))
        return size * _phase(self._along_maps(seen)) * _phase(self._of_reference(self.first_set))

    def to_image_scale(self, sizes: np.ndarray) -> np.ndarray:
        """Return sizes in the virtual coils' root sum of squares as they show in the image."""
        if self.gain is not None:
            return np.divide(sizes, self.gain, np.zeros_like(sizes), where=self.gain > 0)
        return sizes if self.shading is None else sizes * self.shading

    def misfit(self, sampling: Sampling, samples: np.ndarray) -> ResidualStatistics:
        """Return what the best image leaves of the central samples of the real coils, seen through these maps."""
        assert self.maps is not None
        samples, reach = mix_coils(self.mixing, samples), CENTER_FIT_RADIUS[len(self.shape)]
        chosen, coarse = sampling.select_center(reach, 5000)
        places = [
            np.rint((np.arange(m) - m // 2) * n / m).astype(int) + n // 2
            for m, n in zip(coarse.shape, self.shape, strict=True)
        ]
        places[0] = np.concatenate(
            [places[0] + start for start in range(0, self.maps.shape[1], self.shape[0])]
        )
        encoding = encode(coarse, self.maps[(slice(None), *np.ix_(*places))])
        data, root = samples[:, chosen], np.sqrt(coarse.density_weights)
        scale = ResidualStatistics(
            0.0, estimate_kspace_noise(sampling, samples) * rms(root), rms(root * data)
        )
        with single_threaded():
            return scale._replace(
                residual=least_squares_residual(
                    Problem(encoding, data, coarse.density_weights), 15, scale, enough=0
                )
            )

    def _of_reference(self, virtual: np.ndarray) -> np.ndarray:
        return (
            virtual[self.reference]
            if self.mixing is None
            else mix_coils(np.linalg.pinv(self.mixing)[self.reference], virtual)
        )

    def _along_maps(self, seen: np.ndarray) -> np.ndarray:
        return np.einsum("c...,c...->...", self.first_set.conj(), seen)


def calibrate_coils(
    sampling: Sampling,
    samples: np.ndarray,
    covariance: np.ndarray | None,
    options: MriOptions,
    progress: Progress,
) -> Coils:
    """Return the coils as these samples show them."""
    notes = Notes()
    mixing, is_fitted = (
        compute_mixing_matrix(sampling, samples, covariance, options, notes),
        options.algorithm.is_iterative,
    )
    coils = Coils(sampling.shape, mixing, None, int(np.argmax(np.abs(samples).sum(axis=1))), 0.0)
    is_whitened, virtual = mixing is not None and covariance is not None, mix_coils(mixing, samples)
    coils = replace(coils, radius=sampling.fully_sampled_radius if is_fitted else 0.0, notes=tuple(notes))
    if options.algorithm.uses_maps or is_whitened:
        coils = _with_maps(coils, sampling, samples, virtual, options, is_fitted or is_whitened, progress)
    return replace(coils, shading=_shading(coils, sampling, virtual)) if is_whitened else coils


def _with_maps(
    coils: Coils,
    sampling: Sampling,
    samples: np.ndarray,
    virtual: np.ndarray,
    options: MriOptions,
    do_count: bool,
    progress: Progress,
) -> Coils:
    """Unless they `do_count`, the maps only give a phase."""
    notes = list(coils.notes)

    def by_espirit(sets: int | None) -> Coils | None:
        maps = estimate_espirit_maps(sampling, virtual, sets, subprogress(progress, 0.3, 1))
        said = [_FOLDS] * (maps is not None and maps.shape[1:] != sampling.shape and sets is None)
        return (
            None if maps is None else replace(coils, maps=maps, calibration="espirit", notes=(*notes, *said))
        )

    is_open = options.calibration == "auto" and do_count and len(virtual) > 1
    is_wanted = options.calibration == "espirit" and len(virtual) > 1
    if is_wanted or (is_open and (options.sets == 2 or isinstance(sampling, GridSampling))):
        if found := by_espirit(options.sets):
            return found
        is_open, notes = False, notes + [_NO_ESPIRIT] * is_wanted
    maps = estimate_smooth_maps(sampling, virtual, subprogress(progress, 0, 0.3))
    smooth = replace(
        coils, maps=maps, calibration="smooth" if len(samples) > 1 else "auto", notes=tuple(notes)
    )
    # Where the image's phase is rough, as off resonance, the coarse image cancels, and its shares are no maps.
    if is_open and samples.any() and (left := smooth.misfit(sampling, samples)).unexplained_fraction > _ROUGH:
        coarse = tuple(min(n, 4 * CENTER_FIT_RADIUS[len(sampling.shape)]) for n in sampling.shape)
        tried = estimate_espirit_maps(sampling, virtual, 1, subprogress(progress, 0.3, 0.3), coarse)
        if (
            tried is not None
            and replace(coils, shape=coarse, maps=tried).misfit(sampling, samples).residual
            < _BETTER * left.residual
        ):
            return by_espirit(1) or smooth
    return smooth


def calibrate_with_user_maps(
    maps: np.ndarray,
    sampling: Sampling,
    samples: np.ndarray,
    covariance: np.ndarray | None,
    options: MriOptions,
) -> Coils:
    """Return the coils with the user's maps, and a warning if the samples gainsay those."""
    notes = Notes()
    mixing, peak = (
        compute_mixing_matrix(sampling, samples, covariance, options, notes),
        float(np.abs(maps).max()) or 1.0,
    )
    maps = mix_coils(mixing, (maps / peak).astype(np.complex64))
    gain = root_sum_of_squares(maps)
    gain[gain < 1e-5] = 0
    coils = Coils(
        sampling.shape, mixing, maps * (gain > 0) / np.maximum(gain, 1e-5), 0, math.inf, peak * gain
    )
    if samples.any() and (share := coils.misfit(sampling, samples).unexplained_fraction) > _FOREIGN:
        notes.warn(
            "poor-fit-sensitivities",
            f"Poor fit: the sensitivities leave {share:.0%} of the samples unexplained; check that they are "
            "of this scan, with its order of coils and axes.",
        )
    return replace(coils, notes=tuple(notes))


def _shading(coils: Coils, sampling: Sampling, virtual: np.ndarray) -> np.ndarray:
    """Beside the object the maps are random, and would let the noisiest coil back in. There it is the usual one."""
    assert coils.mixing is not None
    window = sampling.density_weights * np.exp(
        -((sampling.radius / CENTER_FIT_RADIUS[len(coils.shape)]) ** 2)
    )
    power = (
        root_sum_of_squares(Fourier(sampling).adjoint(window * virtual / (np.abs(virtual).max() or 1))) ** 2
    )
    if not power.any():
        return np.ones(coils.shape, np.float32)
    own = root_sum_of_squares(mix_coils(np.linalg.pinv(coils.mixing), coils.first_set))
    faint = _FAINT**2 * np.quantile(power, 0.99)
    return ((power * own + faint * np.average(own, weights=power)) / (power + faint)).astype(np.float32)


def _without_other_noise(size: np.ndarray, along: np.ndarray, coils: int) -> np.ndarray:
    """Return the matched filter's image, with whatever the other directions hold beyond their noise."""
    across = np.maximum(size**2 - along**2, 0)
    of_noise = np.median(across) * (1 + 3 / max(coils - 1, 1) ** 0.5)
    return np.sqrt(along**2 + np.maximum(across - of_noise, 0))


def _phase(values: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.divide(values, size, np.ones_like(values), where=size > 1e-30)


def estimate_noise_covariance(noise: ArrayLike, coils: int) -> np.ndarray | None:
    """Return the covariance of a scan without signal, or None if white noise would give such a scan."""
    values = as_numbers(noise, "the noise scan", allow_complex=True)
    if values.ndim > 1 and len(values) != coils == values.shape[-1]:
        values = values.T
    if coils == 1:
        return None
    if values.ndim < 2 or len(values) != coils:
        raise InputError(f"The noise scan has shape {values.shape}; give ({coils}, m), a row for each coil.")
    values = values.reshape(coils, -1).astype(complex)
    values = values[:, np.isfinite(values).all(axis=0)]
    count = values.shape[1]
    if count == coils and np.allclose(values, values.conj().T, atol=1e-5 * np.abs(values).max()):
        return values if values.any() else None  # the covariance itself
    if count < 2 * coils:
        raise InputError(f"The noise scan has {count} samples for {coils} coils; give a longer one, or none.")
    covariance = values @ values.conj().T / count
    power = np.linalg.eigvalsh(covariance)
    by_chance = 1.3 * np.sqrt(coils / count)  # Marchenko and Pastur's spread, with a margin
    return covariance if power[-1] * (1 - by_chance) ** 2 > power[0] * (1 + by_chance) ** 2 else None


def compute_mixing_matrix(
    sampling: Sampling,
    samples: np.ndarray,
    covariance: np.ndarray | None,
    options: MriOptions,
    notes: Notes,
) -> np.ndarray | None:
    """Return the matrix (virtual, real), which keeps the signal's strength, or None to use the coils as they are."""
    wanted = options.virtual_coils
    may_compress = wanted is None and len(samples) > _FEWEST and options.algorithm.is_iterative
    if covariance is None and not may_compress and not 0 < (wanted or 0) < len(samples):
        return None
    chosen, _ = sampling.select_center(2 * CENTER_FIT_RADIUS[len(sampling.shape)], 20_000)
    centre = samples[:, chosen].astype(complex) * np.sqrt(sampling.density_weights[chosen])
    mixing = np.eye(len(samples))
    if covariance is not None:
        power, basis = np.linalg.eigh(covariance)
        alive = power > 1e-6 * power[-1]
        mixing = (basis[:, alive] / np.sqrt(power[alive])).conj().T
        mixing *= np.linalg.norm(centre) / (np.linalg.norm(mixing @ centre) or 1) or 1 / np.abs(mixing).max()
        notes.note("noise-whitened", "The coils' noise was made white by the noise scan.")
    power, basis = np.linalg.eigh((mixed := mixing @ centre) @ mixed.conj().T)
    signal = np.cumsum(power - power[0])
    needed = max(int(np.sum(signal > _LOST * signal[-1])), _FEWEST) if may_compress else wanted
    if needed and needed < len(mixing):
        notes.note("coils-compressed", f"The {len(samples)} coils were compressed to {needed}.")
        return (basis[:, : -needed - 1 : -1].conj().T @ mixing).astype(np.complex64)
    return None if covariance is None else mixing.astype(np.complex64)


def mix_coils(mixing: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Apply the matrix along the first axis."""
    return values if mixing is None else np.tensordot(mixing, values, 1)
