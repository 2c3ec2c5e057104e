"""Filling holes with coherent copies of known patches, from coarse to fine, by PatchMatch (Barnes and others, 2009).

Images have the axes (row, column, channel). A patch is indexed by its center, and is truncated at the image's edge.

Matching and voting alternate as in Wexler, Shechtman and Irani (2007). As in Newson and others (2017), patches are
compared by their roughness too, which a coarse copy has lost, so that smooth ones do not stand in for rough ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import (
    Diagnostic,
    Notes,
    Progress,
    compiled,
    inlined,
    pair_sums,
    run_chunks,
    subprogress,
    upsample,
    with_progress,
)
from ._constants import (
    COARSEST_HOLE_DEPTH,
    COARSEST_ITERATIONS,
    CONFIDENCE_DECAY,
    CONTRAST_EXPONENT,
    DETAIL_SIGMA,
    FINAL_VOTE_SIGMA,
    FINEST_ITERATIONS,
    MAX_DETAIL_GAIN,
    MAX_SHADING_FRACTION,
    MIDDLE_ITERATIONS,
    MIN_SOURCE_PATCHES,
    ROUGHNESS_WEIGHT,
    SHADING_PER_MISMATCH,
    SHADING_SIGMA,
    VOTE_SIGMA,
)
from ._masked_image import MaskedImage
from ._options import InpaintingOptions
from ._regions import HoleRegion
from ._steered_kriging import fill_steered

_PATCH_RADIUS = 4  # patches of 9 x 9; smaller ones let straight lines wander
_PATCHES_PER_CHUNK = 2048  # fixed, so that the matches do not depend on the number of threads
# Random pairs for each patch: one for anywhere, and one for each halving of the search radius.
_RANDOM_DRAWS = 17

_PATCH_SIZE = 2 * _PATCH_RADIUS + 1


class NearestNeighbourField(NamedTuple):
    """For each patch at `targets`, the known patch at `sources` and their mean square distance.

    `targets` and `sources` are (row, column) pairs, of shape (patches, 2).
    """

    targets: np.ndarray
    sources: np.ndarray
    costs: np.ndarray

    def improve(
        self,
        image: np.ndarray,
        confidence: np.ndarray,
        penalties: np.ndarray,
        sweep_index: int,
        progress: Progress,
    ) -> "NearestNeighbourField":
        """Return the matches after one PatchMatch sweep. `sweep_index` sets its seed and its direction.

        Pixels are weighted by `confidence`. The distance to a source is multiplied by its penalty; 0 excludes it.
        """
        index = np.full(confidence.shape, -1, np.int32)
        index[*self.targets.T] = np.arange(len(self.targets))
        new = NearestNeighbourField(self.targets, self.sources.copy(), np.empty(len(self.targets)))
        arguments = image, confidence, penalties, np.flatnonzero(penalties), index, self.sources, *new

        def sweep(start: int, stop: int) -> None:
            draws = np.random.default_rng((sweep_index, start)).random((stop - start, _RANDOM_DRAWS, 2))
            _sweep(start, stop, 1 - 2 * (sweep_index % 2), draws, *arguments)

        run_chunks(sweep, len(self.targets), chunk=_PATCHES_PER_CHUNK, progress=progress)
        return new

    def vote(self, image: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
        """Return the mean of the source patches, laid on their targets, each under a Gaussian window."""
        steps = np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1) ** 2
        window = np.exp(-np.add.outer(steps, steps) / (2 * sigma**2))
        sums = np.zeros(image.shape)
        totals = np.zeros(image.shape[:2])
        _vote(image, self.targets, self.sources, weights, window, sums, totals)
        totals = totals[..., np.newaxis]
        return np.divide(sums, totals, out=image.copy(), where=totals > 0, casting="same_kind")


@inlined
def _patch_distance(
    image: np.ndarray, confidence: np.ndarray, y: int, x: int, v: int, u: int, limit: float
) -> float:
    """Return the weighted square distance of the patches at (y, x) and (v, u). It stops early above `limit`."""
    rows, columns, channels = image.shape
    total = 0.0
    for j in range(max(-_PATCH_RADIUS, -y), min(_PATCH_RADIUS + 1, rows - y)):
        for i in range(max(-_PATCH_RADIUS, -x), min(_PATCH_RADIUS + 1, columns - x)):
            squares = np.float32(0)
            for c in range(channels):
                step = image[y + j, x + i, c] - image[v + j, u + i, c]
                squares += step * step
            total += confidence[y + j, x + i] * squares
        if total > limit:
            break
    return total


@compiled
def _sweep(
    start: int,
    stop: int,
    direction: int,
    draws: np.ndarray,
    image: np.ndarray,
    confidence: np.ndarray,
    penalties: np.ndarray,
    candidates: np.ndarray,
    index: np.ndarray,
    previous_sources: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Improve each match by propagation from two neighbours, one random source, and a shrinking random search."""
    rows, columns = confidence.shape
    for n in range(stop - start):
        t = start + n if direction > 0 else stop - 1 - n
        y, x = targets[t, 0], targets[t, 1]
        v, u = sources[t, 0], sources[t, 1]
        best = penalties[v, u] * _patch_distance(image, confidence, y, x, v, u, 1e30)
        radius = max(rows, columns)
        for trial in range(-2, _RANDOM_DRAWS):
            if trial < 0:
                j, i = (direction, 0) if trial == -2 else (0, direction)
                if not (0 <= y - j < rows and 0 <= x - i < columns) or index[y - j, x - i] < 0:
                    continue
                other = index[y - j, x - i]
                # Another thread may be writing the sources outside this chunk.
                field = sources if start <= other < stop else previous_sources
                v, u = field[other, 0] + j, field[other, 1] + i
            elif trial == 0:
                v, u = divmod(candidates[int(draws[n, 0, 0] * len(candidates))], columns)
            else:
                radius //= 2
                if radius == 0:
                    break
                v = sources[t, 0] - radius + int(draws[n, trial, 0] * (2 * radius + 1))
                u = sources[t, 1] - radius + int(draws[n, trial, 1] * (2 * radius + 1))
            is_new = v != sources[t, 0] or u != sources[t, 1]
            if is_new and 0 <= v < rows and 0 <= u < columns and penalties[v, u] > 0:
                cost = penalties[v, u] * _patch_distance(
                    image, confidence, y, x, v, u, best / penalties[v, u]
                )
                if cost < best:
                    best = cost
                    sources[t, 0] = v
                    sources[t, 1] = u
        weight = 0.0
        for j in range(max(y - _PATCH_RADIUS, 0), min(y + _PATCH_RADIUS + 1, rows)):
            for i in range(max(x - _PATCH_RADIUS, 0), min(x + _PATCH_RADIUS + 1, columns)):
                weight += confidence[j, i]
        costs[t] = best / weight


@compiled
def _vote(
    image: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add each weighted source patch to `sums` at its target, and the weights to `totals`."""
    rows, columns, channels = image.shape
    for t in range(len(targets)):
        y, x, v, u = targets[t, 0], targets[t, 1], sources[t, 0], sources[t, 1]
        for j in range(max(-_PATCH_RADIUS, -y), min(_PATCH_RADIUS + 1, rows - y)):
            for i in range(max(-_PATCH_RADIUS, -x), min(_PATCH_RADIUS + 1, columns - x)):
                weight = weights[t] * window[j + _PATCH_RADIUS, i + _PATCH_RADIUS]
                totals[y + j, x + i] += weight
                for c in range(channels):
                    sums[y + j, x + i, c] += weight * image[v + j, u + i, c]


class _TextureLevel(NamedTuple):
    """One plane at one pyramid level. The image is (row, column, channel); its last two channels are roughness."""

    image: np.ndarray
    holes: np.ndarray

    def source_penalties(self) -> np.ndarray:
        """Return the factor on the distance to each intact patch, and zero for the others.

        A low-contrast patch is nearer to everything than a high-contrast one, and would otherwise take over the hole.
        """
        is_intact = _find_intact_patches(self.holes)
        size = (_PATCH_SIZE, _PATCH_SIZE, 1)
        means, squares = (ndimage.uniform_filter(self.image**power, size) for power in (1, 2))
        variance = np.maximum(squares - means**2, 0).sum(axis=-1)
        return is_intact * (variance / (variance[is_intact].mean() + 1e-12) + 0.1) ** -CONTRAST_EXPONENT

    def fill_by_vote(self, matches: NearestNeighbourField, weights: np.ndarray) -> np.ndarray:
        """Return the image with the patches' vote in its holes."""
        vote = matches.vote(self.image, weights, VOTE_SIGMA)
        return np.where(self.holes[..., np.newaxis], vote, self.image)

    def downsample(self) -> "_TextureLevel":
        counts = pair_sums(np.ones((*self.holes.shape, 1), np.float32), (0, 1))
        holes = pair_sums(self.holes.view(np.uint8), (0, 1)) > 0
        return _TextureLevel(np.ascontiguousarray(pair_sums(self.image, (0, 1)) / counts), holes)


def inpaint_texture(masked: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the values with the holes filled plane by plane; by steered kriging where there is nothing to copy."""
    image = fill_steered(masked, subprogress(progress, 0, 0.15)).copy()
    planes = [z for z, holes in enumerate(masked.holes) if holes.any() and _can_copy(holes)]
    for z, report in with_progress(planes, subprogress(progress, 0.15, 1)):
        image[:, z] = _synthesise_plane(image[:, z], masked.holes[z], report)
    return image


def make_texture_warnings(holes: np.ndarray, regions: list[HoleRegion]) -> list[Diagnostic]:
    """Warn that the fill is synthetic, and that some planes had nothing to copy from."""
    can_copy = []
    for box, own_holes in regions:
        for plane, own_plane in zip(holes[box], own_holes, strict=True):
            if own_plane.any():
                can_copy.append(_can_copy(plane))
    notes = Notes()
    if any(can_copy):
        notes.warn(
            "texture-synthesised",
            "The texture method copies patches from the surroundings, so the detail in the fill is invented; "
            "do not measure in it.",
        )
    if not all(can_copy):
        notes.warn(
            "texture-lacks-source",
            f"Some holes have too few intact patches of {_PATCH_SIZE} x {_PATCH_SIZE} pixels around them in their "
            "plane to copy from, so the steered method filled them smoothly; for scattered pixels or missing "
            "planes, choose auto.",
        )
    return notes


def _can_copy(holes: np.ndarray) -> bool:
    """Tell whether a plane has enough patches without holes."""
    return bool(np.count_nonzero(_find_intact_patches(holes)) >= MIN_SOURCE_PATCHES)


def _find_intact_patches(holes: np.ndarray) -> np.ndarray:
    return ~ndimage.maximum_filter(holes, _PATCH_SIZE, mode="constant", cval=True)


def _synthesise_plane(smooth: np.ndarray, holes: np.ndarray, progress: Progress) -> np.ndarray:
    """Return a plane, of the axes (channel, row, column), with texture in place of its smooth fill."""
    features = np.concatenate([smooth, ROUGHNESS_WEIGHT * _measure_roughness(smooth, holes)])
    levels = [_TextureLevel(np.ascontiguousarray(np.moveaxis(features, 0, -1), np.float32), holes)]
    depth = ndimage.distance_transform_edt(holes).max()
    while depth > COARSEST_HOLE_DEPTH * 2 ** (len(levels) - 1) and _can_copy(
        (coarser := levels[-1].downsample()).holes
    ):
        levels.append(coarser)
    matches = None
    for n, level in reversed(list(enumerate(levels))):
        if matches is None:
            iterations = COARSEST_ITERATIONS
        elif n > 0:
            iterations = MIDDLE_ITERATIONS
        else:
            iterations = FINEST_ITERATIONS
        matches = _match_level(level, matches, iterations, subprogress(progress, 0.4 ** (n + 1), 0.4**n))
    assert matches is not None
    copied = matches.vote(levels[0].image, _vote_weights(matches), FINAL_VOTE_SIGMA)
    mismatch = np.sqrt(matches.costs.mean() / (features[:, ~holes].var(axis=1).sum() + 1e-12))
    fraction = min(SHADING_PER_MISMATCH * mismatch, MAX_SHADING_FRACTION)
    return _blend_shading(np.moveaxis(copied, -1, 0)[: len(smooth)], smooth, holes, fraction)


def _measure_roughness(plane: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the local gradient magnitude along rows and along columns, extended into the holes."""
    steps = np.stack(
        [np.linalg.norm(np.diff(plane, axis=a, append=plane.take([-1], a)), axis=0) for a in (1, 2)]
    )
    known = (~ndimage.maximum_filter(holes, 3)).astype(np.float32)
    sums = ndimage.uniform_filter(steps * known, (1, 5, 5))
    counts = ndimage.uniform_filter(known, 5)
    return _extend_means(sums * known, counts * known)


def _extend_means(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``sums / counts``, and where a count is zero the mean of ever wider surroundings."""
    means = sums / np.maximum(counts, 1e-6)
    if counts.all():
        return means
    wider = _extend_means(pair_sums(sums, (1, 2)), pair_sums(counts, (0, 1)))
    return np.where(counts > 0, means, upsample(wider, sums.shape))


def _match_level(
    level: _TextureLevel, coarse: NearestNeighbourField | None, iterations: int, progress: Progress
) -> NearestNeighbourField:
    """Return the matches of the patches that touch a hole, starting from those at half the size."""
    image, holes = level
    penalties = level.source_penalties()
    matches = _initialise_matches(holes, penalties > 0, coarse)
    depth = ndimage.distance_transform_edt(holes)
    if coarse is None:  # the rim leads, for the smooth fill in the middle is no guide
        confidence = (CONFIDENCE_DECAY ** np.minimum(depth, 4 * COARSEST_HOLE_DEPTH)).astype(np.float32)
    else:
        confidence = np.where(holes, np.float32(0.5), np.float32(1))
        image = level.fill_by_vote(matches, _vote_weights(matches))
    for iteration in range(iterations):
        for sweep in (2 * iteration, 2 * iteration + 1):
            report = subprogress(progress, sweep / (2 * iterations), (sweep + 1) / (2 * iterations))
            matches = matches.improve(image, confidence, penalties, sweep, report)
        weights = _vote_weights(matches) * confidence[*matches.targets.T]
        image = level.fill_by_vote(matches, weights)
    return matches


def _initialise_matches(
    holes: np.ndarray, is_source: np.ndarray, coarse: NearestNeighbourField | None
) -> NearestNeighbourField:
    """Return for each patch the source nearest to where its coarse patch points, or else to itself."""
    targets = np.ascontiguousarray(np.argwhere(ndimage.maximum_filter(holes, _PATCH_SIZE)))
    positions = targets
    if coarse is not None:
        shifts = np.zeros((*holes.shape, 2), np.int32)
        shifts[*coarse.targets.T] = coarse.sources - coarse.targets
        positions = np.clip(targets + 2 * shifts[*(targets // 2).T], 0, np.array(holes.shape) - 1)
    nearest = ndimage.distance_transform_edt(~is_source, return_distances=False, return_indices=True)
    return NearestNeighbourField(
        targets, np.ascontiguousarray(nearest[:, *positions.T].T, np.int64), np.ones(len(targets))
    )


def _vote_weights(matches: NearestNeighbourField) -> np.ndarray:
    """Return each patch's weight in a vote, which falls with its distance relative to the upper quartile."""
    scale = np.quantile(matches.costs, 0.75) + 1e-12
    return np.exp(-np.minimum(matches.costs / scale, 20))


def _blend_shading(copied: np.ndarray, smooth: np.ndarray, holes: np.ndarray, fraction: float) -> np.ndarray:
    """Return the copies in the holes, with their broad shading moved by `fraction` towards the smooth fill's."""
    shading = ndimage.gaussian_filter(smooth - copied, (0, SHADING_SIGMA, SHADING_SIGMA))
    return _restore_detail(np.where(holes, copied + fraction * shading, smooth), holes)


def _restore_detail(plane: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the plane with the finest detail in its holes amplified towards its strength around them."""
    detail = plane - ndimage.gaussian_filter(plane, (0, 1, 1))
    energy = np.square(detail).sum(axis=0)
    known = (~holes).astype(np.float32)
    surroundings = (
        ndimage.gaussian_filter(np.stack([energy * known, known]), (0, DETAIL_SIGMA, DETAIL_SIGMA)) * known
    )
    wanted = _extend_means(surroundings[:1], surroundings[1])[0]
    wanted, present = ndimage.gaussian_filter(
        np.stack([wanted, energy]) * holes, (0, DETAIL_SIGMA, DETAIL_SIGMA)
    )
    gain = np.clip(np.sqrt(wanted / (present + 1e-12)), 1, MAX_DETAIL_GAIN)
    return plane + holes * (gain - 1) * detail
