"""The checks of a frame: whether any image gives its samples, what its undersampling leaves open, and input errors
that no residual shows.

The first is a least-squares fit to the centre of k-space, where samples crowd and are strong, on a coarse
matrix over the same field of view. Each coil is fitted alone, so no sensitivities are needed. A Cartesian grid
has no such overlap; there the strong samples must at least lie in the centre.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..core import Diagnostic, Index, Method, Remedy, is_warning, make_warning, place_in_stack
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
from ._constants import WIDER_FOV_PENALTY
from ._data import Frame, KSpaceData
from .encoding._density_compensation import normalize_weights
from .encoding._encoding import Encoding, Fourier, MriProblem, encode, solve_least_squares
from .encoding._sampling import GridSampling, Sampling
from .preparation._coils import Coils
from .preparation._kspace_center import KSpaceCenterFit, estimate_kspace_noise
from .preparation._readouts import find_readout_length, list_divisors
from .preparation._whitening_and_compression import mix_coils

_LEAST_SHIFT, _MOST_DELAY = 0.2, 8  # of a delay that is named: in grid steps, and in samples
POOR_FIT_FRACTION = 0.25  # living objects move, and fields drift
_ADVICE = "check that they belong to this trajectory, in its order, and check `units` and `shape`"
_LEFT, _OTHER_WEIGHTS = 0.06, 0.5  # shares of the samples
_FOREIGN_COILS = make_warning(
    "coil-maps-inconsistent",
    "No one set of coil maps fits all frames, which have too many gaps for maps of their own: the object changes too "
    "fast, folds in at the edges, or they are slices. The images may have ghosts; give sensitivities.",
)

# Radii of the fully sampled centre, in grid steps: to fix the image's level, and its shape or the coils' sensitivities.
_LEAST_CENTRE, _LEAST_CALIBRATION = 1.5, 4.0
_COHERENT = 0.2  # of the point-spread function's energy at its centre, that a ghost has
_MOST_GAIN = 10.0  # of the noise by unfolding: the g-factor

_SPIKE, _SPIKE_ENERGY = 100.0, 1e-4  # a sample's power over that round it, and its share of all
_CENTRE = 8  # grid steps, within which no sample counts as a spike
_FEW = 10  # strong samples outside it; more are no spikes, unless the centre towers over them
_UNMIRRORED = 20  # a spike's power over that at the opposite place
_PEAK = 3.0  # the least height of k = 0 over the outer half of an axis
_SHARPER = 0.85  # the image's sum of magnitudes, where a ghost has gone


def check_frame(
    data: KSpaceData,
    index: Index,
    frame: Frame,
    test: KSpaceCenterFit,
    coils: Coils,
    solution: Solution,
    is_doubted: bool,
) -> list[Diagnostic]:
    """Return the warnings on one frame. Its image is examined only if no earlier warning explains a fault in it."""
    sampling, method, is_first = frame.sampling, solution.options.algorithm, place_in_stack().is_first
    warnings = _check_samples(data, index, frame, test)
    is_doubted |= any(map(is_warning, warnings))
    if is_first or ("gaps checked", method.name) not in sampling.cache:
        sampling.cache["gaps checked", method.name] = True
        used = coils if method.is_iterative else None
        if gaps := check_undersampling(sampling, frame.samples, method, solution.image, used):
            return warnings + gaps
    if is_doubted or not frame.samples.any():
        return warnings
    found = []
    if method.is_nonlinear:
        problem = MriProblem.of(encode(sampling, coils.maps), mix_coils(coils.mixing, frame.samples))
        found = _about_the_weight(problem, solution.scores["residual"])
    if is_first and isinstance(sampling, GridSampling):
        found = found or about_the_image(sampling, test.samples, solution.image)
    elif (
        is_first
        and sampling.user_weights is not None
        and method.obeys("density")
        and solution.options.density == "auto"
    ):
        found = _about_weights(sampling, test.samples, sampling.user_weights)
    return warnings + found


def check_series(
    data: KSpaceData,
    index: Index,
    frame: Frame,
    test: KSpaceCenterFit,
    pool: Frame,
    pooled_test: KSpaceCenterFit,
    is_shared: bool,
) -> list[Diagnostic]:
    """Return the warnings on the samples of a series, from its middle frame and from several pooled."""
    warnings = []
    # Pooled frames disagree wherever the object changes, so they are asked only if nothing else can tell.
    if not is_shared:
        warnings = [*_about_the_fit(pool.sampling, pooled_test), _FOREIGN_COILS]
    elif data.coils == 1:
        warnings = [
            each for each in _about_the_fit(pool.sampling, pooled_test) if each.code == "poor-fit-explained"
        ]
    return warnings + _check_samples(data, index, frame, test)


def _check_samples(data: KSpaceData, index: Index, frame: Frame, test: KSpaceCenterFit) -> list[Diagnostic]:
    sampling = frame.sampling
    if not frame.samples.any():
        return []
    warnings = about_spikes(sampling, test.samples, index) or _about_the_fit(sampling, test)
    if data.trajectory.grid and isinstance(sampling, GridSampling) and place_in_stack().is_first:
        warnings = warnings or about_the_array(sampling, frame.samples, data.is_real)
    return warnings + about_zeros(sampling, frame.samples)


def _about_the_fit(sampling: Sampling, test: KSpaceCenterFit) -> list[Diagnostic]:
    is_grid = isinstance(sampling, GridSampling)
    warnings = check_consistency(
        test.statistics, lambda: _suspects(test, sampling), "samples", _ADVICE, POOR_FIT_FRACTION
    )
    if not warnings and _is_astray(sampling.radius, test.samples):
        advice = "check that they are k-space, in order, with k = 0 in the middle" if is_grid else _ADVICE
        return [
            make_warning(
                "poor-fit-off-centre",
                f"Poor fit: the strongest samples lie far from the centre of k-space; {advice}.",
            )
        ]
    return warnings


def _about_the_weight(problem: Problem[Encoding], residual: float) -> list[Diagnostic]:
    """A prior should leave about the noise, or else about what least squares leaves."""
    size = rms(problem.data)
    fit = ResidualStatistics(
        residual * size, estimate_kspace_noise(problem.operator.sampling, problem.data), size
    )
    if fit.unexplained_fraction < _LEFT or residual < 2 * problem.residual(solve_least_squares(problem, 10)):
        return []
    return [
        make_warning(
            "poor-fit-regularization",
            f"Poor fit: the image leaves {fit.unexplained_fraction:.0%} of the samples unexplained beyond their noise; "
            "leave out "
            "`regularization`, or give less, since it is in the unit of this scan's image.",
        )
    ]


def _about_weights(sampling: Sampling, samples: np.ndarray, weights: np.ndarray) -> list[Diagnostic]:
    areas = sampling.compute_areas("auto")
    if (
        relative_error(normalize_weights(weights, sampling.coords) * samples, areas * samples)
        < _OTHER_WEIGHTS
    ):
        return []
    return [
        make_warning(
            "density-weights",
            "The weights are not the areas that the samples stand for, so the image is blurred or sharpened; square "
            "them if they are roots, or leave them out.",
        )
    ]


def _suspects(test: KSpaceCenterFit, sampling: Sampling) -> Iterator[Hypothesis]:
    """Yield the usual slips, the commonest first."""
    if sizes := list_divisors(len(sampling)):
        yield _transposed(test, sampling.radius, sizes)
    if (wider := test.double_fov()) is not None:
        misfit = WIDER_FOV_PENALTY * test.measure_residual(coarse=wider)
        yield Hypothesis(misfit, "in a field of view twice as wide; check `shape` and `units`")
    if (length := find_readout_length(sampling.coords)) is not None:
        yield _zigzagging(test, length)
        yield from _delayed(test, sampling, length)


def _transposed(test: KSpaceCenterFit, radius: np.ndarray, sizes: list[int]) -> Hypothesis:
    """Samples grow weaker outwards, which tells the one way of transposing that is worth a fit."""
    samples = test.samples
    size = np.log(np.abs(samples[0]) + 1e-9 * np.abs(samples[0]).max())
    rows = min(sizes, key=lambda n: float(np.einsum("i,i->", size.reshape(n, -1).T.ravel(), radius)))
    transposed = samples.reshape(len(samples), rows, -1).transpose(0, 2, 1).reshape(samples.shape)
    words = f"if their {rows:,} x {len(radius) // rows:,} values are transposed; flatten both alike"
    return Hypothesis(test.measure_residual(transposed), words)


def _zigzagging(test: KSpaceCenterFit, length: int) -> Hypothesis:
    readouts = test.samples.reshape(len(test.samples), -1, length)
    turned = np.where(np.arange(readouts.shape[1])[:, np.newaxis] % 2, readouts[..., ::-1], readouts)
    misfit = test.measure_residual(turned.reshape(test.samples.shape))
    return Hypothesis(misfit, "with every second readout reversed; check their sense")


def _delayed(test: KSpaceCenterFit, sampling: Sampling, length: int) -> Iterator[Hypothesis]:
    along = np.gradient(sampling.coords.reshape(-1, length, len(sampling.shape)), axis=1)
    pace = np.reshape(along, (len(sampling), -1))[test.is_central]
    step = float(np.median(np.linalg.norm(pace, axis=1))) or 1.0

    def misfit_at(delay: float) -> float:
        return test.measure_residual(
            coarse=Sampling(test.coarse.coords + delay * pace, test.coarse.shape, is_single_coil=False)
        )

    delay, left = minimize_parabolic(
        misfit_at, step=0.3 / step, reach=3 / step, at_zero=test.statistics.residual
    )
    if abs(delay) * step > _LEAST_SHIFT and abs(delay) < _MOST_DELAY:
        words = f"if each readout is {delay:.2g} samples further on; the trajectory needs its gradient delay"
        yield Hypothesis(left, words)


def _is_astray(radius: np.ndarray, samples: np.ndarray) -> bool:
    """Tell whether a few samples hold much of the energy, as the centre's do, but lie elsewhere."""
    energy = np.square(np.abs(samples), dtype=np.float64).sum(axis=0)
    strongest = np.argpartition(energy, -max(1, len(energy) // 100))[-max(1, len(energy) // 100) :]
    far = strongest[radius[strongest] > 0.2 * radius.max()]
    return len(energy) >= 200 and energy[far].sum() > 0.25 * energy.sum()


def check_undersampling(
    sampling: Sampling, samples: np.ndarray, method: Method, image: np.ndarray, used: Coils | None
) -> list[Diagnostic]:
    """`used` are the coils, where the method has fitted them."""
    if not samples.any():
        return []
    if lacking := _about_the_centre(sampling):
        return [lacking]
    if not sampling.is_undersampled:
        return []
    gaps = f"{sampling.undersampled_fraction:.0%} of the sampled region of k-space lies in gaps"
    coils = int(np.count_nonzero(samples.any(axis=1)))
    maps = None if used is None else used.first_set
    ghosts, centre = (
        _ghosts(sampling),
        max(sampling.fully_sampled_radius, used.calibration_radius if used and coils > 1 else 0),
    )
    folded = f"k-space is sampled so that the image folds onto itself {len(ghosts) + 1}-fold"
    if len(ghosts) and coils <= len(ghosts):
        return [
            make_warning(
                "aliased-few-coils",
                f"The image is aliased: {folded}, which {coils} coil{'s' * (coils > 1)} cannot undo; "
                "it needs more lines or coils.",
            )
        ]
    if centre < _LEAST_CALIBRATION:
        need = "the coils cannot be calibrated" if coils > 1 else "nothing fixes the object's coarse shape"
        return [
            make_warning(
                "aliased-small-calibration",
                f"The image is probably aliased: {gaps}, and it is complete only within {centre:.1f} grid steps of its "
                f"centre, so {need}; check `shape` and `units`, or sample the centre more densely.",
            )
        ]
    if maps is None or (coils == 1 and not method.is_nonlinear):
        return [
            make_warning(
                "undersampled",
                f"The image has streaks or ghosts: {gaps}, which {method.name} leaves open and the method tv fills.",
                Remedy("Use tv", {"method": "tv"}),
            )
        ]
    if len(ghosts) and _noise_gain(maps, ghosts, image) > _MOST_GAIN:
        return [
            make_warning(
                "aliased-similar-coils",
                f"The image is probably aliased: {folded}, and the coils see too much alike to undo that.",
            )
        ]
    return []


def about_zeros(sampling: Sampling, samples: np.ndarray) -> list[Diagnostic]:
    """Zeros far out are mere padding, and a frame of nothing else is blank."""
    radius = sampling.radius
    zeros = float(np.mean(~samples[:, radius <= max(0.25 * radius.max(), radius.min())].any(axis=0)))
    if not 0.1 < zeros < 0.95:
        return []
    return [
        make_warning(
            "zero-samples",
            f"{zeros:.0%} of the central samples are exactly zero, and were fitted as measurements; "
            "if they were not measured, set them to NaN or leave them out.",
        )
    ]


def _about_the_centre(sampling: Sampling) -> Diagnostic | None:
    """Most of an image lies in the centre of k-space, so a small share that is missing there spoils it."""
    reach = sampling.hull[1]
    if reach.min() < _LEAST_CENTRE and reach.max() > 4 * _LEAST_CALIBRATION and min(sampling.shape) > 4:
        return make_warning(
            "kspace-one-sided",
            "The samples lie on one side of the centre of k-space, so the image is blurred; check the trajectory.",
        )
    if not isinstance(sampling, GridSampling) and sampling.is_asymmetric:
        return make_warning(
            "partial-fourier-non-cartesian",
            "One side of k-space is short, which is completed only on a Cartesian grid, so the image is blurred.",
        )
    if not sampling.is_undersampled and sampling.fully_sampled_radius < _LEAST_CENTRE:
        return make_warning(
            "kspace-centre-gap",
            "The centre of k-space has a gap, so the image's level and coarse shape are a guess; check the samples.",
        )
    return None


def _ghosts(sampling: Sampling) -> np.ndarray:
    """Return the shifts, in pixels, at which a point of the object shows again."""
    spread = (
        np.abs(Fourier(sampling).adjoint(np.minimum(sampling.compute_areas("auto"), 1))).astype(float) ** 2
    )
    energy = ndimage.uniform_filter(spread, 3, mode="wrap")  # a ghost may fall between pixels
    middle = np.array(sampling.shape) // 2
    peaks = (spread == ndimage.maximum_filter(spread, 5, mode="wrap")) & (
        energy > _COHERENT * energy[tuple(middle)]
    )
    shifts = np.argwhere(peaks) - middle
    return shifts[np.abs(shifts).max(axis=1) > 3]


def _noise_gain(maps: np.ndarray, ghosts: np.ndarray, image: np.ndarray) -> float:
    """Return the g-factor that a tenth of the object exceeds."""
    size = np.abs(image)
    pixels = np.argwhere(size >= 0.2 * np.quantile(size, 0.99))
    pixels = pixels[:: max(1, len(pixels) // 500), np.newaxis] + np.vstack([0 * ghosts[:1], ghosts])
    seen = maps[(slice(None), *np.moveaxis(pixels % image.shape, -1, 0))]
    overlap = np.einsum("cpa,cpb->pab", seen.conj(), seen) + 1e-5 * np.eye(seen.shape[2])
    return float(np.quantile(np.linalg.inv(overlap)[:, 0, 0].real, 0.9) ** 0.5)


def about_spikes(sampling: Sampling, samples: np.ndarray, frame: tuple[int, ...]) -> list[Diagnostic]:
    """A spark during a readout gives one strong sample. A pattern in the object gives a mirrored one too."""
    power = np.square(np.abs(samples), dtype=np.float64).sum(axis=0)
    outer = np.flatnonzero((sampling.radius > _CENTRE) & (power > _SPIKE_ENERGY * power.sum()))
    suspects = outer[np.argsort(-power[outer] * sampling.radius[outer] ** 2)[:20]]
    if len(outer) > _FEW and power[sampling.radius <= 4].max(initial=0) < 10 * np.sort(power[outer])[-_FEW]:
        return []  # it is not a few samples that are out of place
    if isinstance(sampling, GridSampling):
        found = [str((*frame, *place)) for place in _spikes_in_grid(sampling, power, suspects)]
        remedy = "paint over it, or mask it"
    else:
        found = [f"sample {i:,}" for i in suspects[:3] if _towers(sampling.radius, power, i)]
        remedy = "set it to NaN"
    if not found:
        return []
    more = f" and {len(found) - 1} more" * (len(found) > 1)
    return [
        make_warning(
            "kspace-spike", f"k-space has a spike at {found[0]}{more}, which stripes the image; {remedy}."
        )
    ]


def about_the_array(sampling: GridSampling, samples: np.ndarray, is_real: bool) -> list[Diagnostic]:
    """Ask whether an array that was given as a grid is k-space with its coils first."""
    if is_real:
        return [
            make_warning(
                "real-samples",
                "The samples are real numbers, and so lack their phase; give the complex k-space.",
            )
        ]
    size = sampling.to_grid(np.abs(samples).max(axis=0, keepdims=True))[0].real
    for axis, n in enumerate(size.shape):
        profile = size.max(axis=tuple(i for i in range(size.ndim) if i != axis))
        if n >= 4 and not _is_peak(profile, 1.5 if n < 16 else _PEAK):
            return [
                make_warning(
                    "no-central-peak",
                    f"The samples have no peak in the middle of their axis of {n}, as k-space has; give (coils, rows, "
                    "columns), and shape if frames come first.",
                )
            ]
    if len(samples) >= 8 and size.ndim == 2 and _is_peak(np.abs(samples).max(axis=1), 5 * _PEAK):
        return [
            make_warning(
                "coils-or-partitions",
                f"The {len(samples)} coils peak in their middle, as k-space does; for a volume, "
                "add an axis of 1 first.",
            )
        ]
    return []


def about_the_image(sampling: GridSampling, samples: np.ndarray, image: np.ndarray) -> list[Diagnostic]:
    """Name what would leave the object in one piece."""
    if axes := _axes_that_split(np.square(np.abs(image), dtype=np.float64)):
        return [
            make_warning(
                "half-field-shift",
                f"The object lies across the image's edges along axis {' and '.join(map(str, axes))}, and not in its "
                "middle; if the samples are an FFT of an image, apply ifftshift to that image first.",
            )
        ]
    if image.ndim == 2 and not sampling.is_undersampled and _zigzags(sampling.to_grid(samples[:1])[0]):
        return [
            make_warning(
                "reversed-readouts",
                "The image has a mirrored ghost, which goes with every second readout reversed; check their sense.",
            )
        ]
    return []


def _axes_that_split(power: np.ndarray) -> list[int]:
    """Return the axes along which the eighth about the edges is bright, and the middle eighth about empty."""
    axes = []
    for axis, n in enumerate(power.shape):
        if n >= 32:
            profile = power.sum(axis=tuple(i for i in range(power.ndim) if i != axis))
            middle, seam = (np.roll(profile, n // 16 - at)[: n // 8].mean() for at in (n // 2, 0))
            if seam > 0.5 * profile.mean() and middle < 0.05 * seam:
                axes.append(axis)
    return axes


def _spikes_in_grid(sampling: GridSampling, power: np.ndarray, suspects: np.ndarray) -> list[list[int]]:
    grid = sampling.to_grid(power[np.newaxis] / (power.max() or 1))[0].real
    middle, found = np.array(sampling.shape) // 2, []
    for steps in sampling.coords[suspects].astype(int):
        near, mirrored = (
            grid[tuple(slice(max(i - 3, 0), i + 4) for i in middle + sign * steps)] for sign in (1, -1)
        )
        here = grid[tuple((middle + steps) % sampling.shape)]
        if (
            here
            == near.max()
            > max(_SPIKE * np.quantile(near[near > 0], 0.7), _UNMIRRORED * mirrored.max(initial=0))
        ):
            found.append((middle + steps).tolist())
    return found


def _towers(radius: np.ndarray, power: np.ndarray, index: int) -> bool:
    """Tell whether a sample is far stronger than all but two of those that lie as far out."""
    ring = np.sort(power[np.abs(radius / radius[index] - 1) < 0.25])
    return len(ring) > 50 and bool(power[index] > 0.3 * _SPIKE * ring[-4] and ring[-1] > 4 * ring[-2])


def _is_peak(profile: np.ndarray, height: float) -> bool:
    n, measured = len(profile), np.flatnonzero(profile)
    distance = np.abs(measured - n // 2)
    outer = np.median(profile[measured[distance >= distance.max() / 2]])
    is_narrow = np.sum(profile > 0.5 * profile.max()) <= max(3, n / 4)
    return bool(
        abs(profile.argmax() - n // 2) <= max(1, n / 8) and is_narrow and profile.max() > height * outer
    )


def _zigzags(grid: np.ndarray) -> bool:
    plain = np.abs(fft.ifft2(grid)).sum()
    for lines in (grid, grid.T):
        for shift in (0, 1 - lines.shape[1] % 2):
            turned = lines.copy()
            turned[1::2] = np.roll(lines[1::2, ::-1], shift, axis=1)
            if np.abs(fft.ifft2(turned)).sum() < _SHARPER * plain:
                return True
    return False
