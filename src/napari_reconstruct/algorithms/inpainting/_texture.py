"""Filling holes with coherent copies of known patches, from coarse to fine, by PatchMatch (Barnes and others, 2009).

Images have the axes (row, column, channel). A patch is named by its middle, and is cut off at the image's edge.

Matching and voting alternate as in Wexler, Shechtman and Irani (2007). As in Newson and others (2017), patches are
compared by their roughness too, which a coarse copy has lost, so that smooth ones do not stand in for rough ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core import (
    Diagnostic,
    Progress,
    compiled,
    inlined,
    make_warning,
    pair_sums,
    run_chunks,
    subprogress,
    upsample,
    with_progress,
)
from ._masked_image import MaskedImage
from ._options import InpaintingOptions
from ._regions import Region
from ._steered_kriging import steered

RADIUS = 4  # patches of 9 x 9; smaller ones let straight lines wander
_CHUNK = 2048  # fixed, so that the matches do not depend on the number of threads
_DRAWS = 17  # random pairs for each patch: one for anywhere, and one for each halving of the search's reach

_SIZE = 2 * RADIUS + 1
_LEAST_SOURCES = 50  # with fewer whole patches to choose from, a fill repeats one motif
_SHALLOW = 8  # pixels; the coarsest copy's holes are no deeper, so that patches reach their middle
_TURNS = 8, 4, 2  # at the coarsest level, where the layout is decided; between; and at the finest
_BELL = 2.5  # pixels; wide enough for neighbouring patches to come to terms
_LAST_BELL = 0.4  # so narrow that only the seams between copies are blended
# The rest were best over brick, grass, gravel, cloth and books, for an error that is low at the right roughness.
_ROUGHNESS = 3.0  # its weight beside the values
_FADING = 0.6  # of trust, with each pixel of depth in the coarsest copy
_FAVOUR = 0.25  # the power of its variance that a patch's distance is divided by
_BROAD = 3.0  # pixels; wider shading comes partly from the smooth fill, the more the worse the patches match
_SHARE, _MOST_SHARE = 1.3, 0.6  # that part, over their distance in standard deviations; and its limit
_NEAR, _MOST_GAIN = 16.0, 1.3  # the finest detail is compared over so many pixels, and raised by at most this


class Matches(NamedTuple):
    """For each patch at `targets`, the known patch at `sources` and their mean square distance."""

    targets: np.ndarray
    sources: np.ndarray
    costs: np.ndarray

    def improved(
        self, image: np.ndarray, trust: np.ndarray, prices: np.ndarray, turn: int, progress: Progress
    ) -> "Matches":
        """Return the matches after one sweep. `turn` seeds and directs it.

        Pixels count by `trust`. The distance to a source is multiplied by its price, and one of zero bars it.
        """
        index = np.full(trust.shape, -1, np.int32)
        index[*self.targets.T] = np.arange(len(self.targets))
        new = Matches(self.targets, self.sources.copy(), np.empty(len(self.targets)))
        shared = image, trust, prices, np.flatnonzero(prices), index, self.sources, *new

        def sweep(start: int, stop: int) -> None:
            draws = np.random.default_rng((turn, start)).random((stop - start, _DRAWS, 2))
            _sweep(start, stop, 1 - 2 * (turn % 2), draws, *shared)

        run_chunks(sweep, len(self.targets), chunk=_CHUNK, progress=progress)
        return new

    def voted(self, image: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
        """Return the mean of the sources, laid on their targets, each under a bell of this width."""
        steps = np.arange(-RADIUS, RADIUS + 1) ** 2
        bell = np.exp(-np.add.outer(steps, steps) / (2 * width**2))
        sums, totals = np.zeros(image.shape), np.zeros(image.shape[:2])
        _vote(image, self.targets, self.sources, weights, bell, sums, totals)
        totals = totals[..., np.newaxis]
        return np.divide(sums, totals, out=image.copy(), where=totals > 0, casting="same_kind")


@inlined
def _distance(image: np.ndarray, trust: np.ndarray, y: int, x: int, v: int, u: int, limit: float) -> float:
    """Return the weighted square distance between two patches, or some of it that is over `limit`."""
    rows, columns, channels = image.shape
    total = 0.0
    for j in range(max(-RADIUS, -y), min(RADIUS + 1, rows - y)):
        for i in range(max(-RADIUS, -x), min(RADIUS + 1, columns - x)):
            squares = np.float32(0)
            for c in range(channels):
                step = image[y + j, x + i, c] - image[v + j, u + i, c]
                squares += step * step
            total += trust[y + j, x + i] * squares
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
    trust: np.ndarray,
    prices: np.ndarray,
    pool: np.ndarray,
    index: np.ndarray,
    before: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Try for each patch what two neighbours have, one place anywhere, and places ever nearer to its best."""
    rows, columns = trust.shape
    for n in range(stop - start):
        t = start + n if direction > 0 else stop - 1 - n
        y, x = targets[t, 0], targets[t, 1]
        v, u = sources[t, 0], sources[t, 1]
        best, reach = prices[v, u] * _distance(image, trust, y, x, v, u, 1e30), max(rows, columns)
        for trial in range(-2, _DRAWS):
            if trial < 0:
                j, i = (direction, 0) if trial == -2 else (0, direction)
                if not (0 <= y - j < rows and 0 <= x - i < columns) or index[y - j, x - i] < 0:
                    continue
                other = index[y - j, x - i]
                field = sources if start <= other < stop else before  # another thread may be writing there
                v, u = field[other, 0] + j, field[other, 1] + i
            elif trial == 0:
                v, u = divmod(pool[int(draws[n, 0, 0] * len(pool))], columns)
            else:
                reach //= 2
                if reach == 0:
                    break
                v = sources[t, 0] - reach + int(draws[n, trial, 0] * (2 * reach + 1))
                u = sources[t, 1] - reach + int(draws[n, trial, 1] * (2 * reach + 1))
            is_new = v != sources[t, 0] or u != sources[t, 1]
            if is_new and 0 <= v < rows and 0 <= u < columns and prices[v, u] > 0:
                cost = prices[v, u] * _distance(image, trust, y, x, v, u, best / prices[v, u])
                if cost < best:
                    best, sources[t, 0], sources[t, 1] = cost, v, u
        weight = 0.0
        for j in range(max(y - RADIUS, 0), min(y + RADIUS + 1, rows)):
            for i in range(max(x - RADIUS, 0), min(x + RADIUS + 1, columns)):
                weight += trust[j, i]
        costs[t] = best / weight


@compiled
def _vote(
    image: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    bell: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
) -> None:
    rows, columns, channels = image.shape
    for t in range(len(targets)):
        y, x, v, u = targets[t, 0], targets[t, 1], sources[t, 0], sources[t, 1]
        for j in range(max(-RADIUS, -y), min(RADIUS + 1, rows - y)):
            for i in range(max(-RADIUS, -x), min(RADIUS + 1, columns - x)):
                weight = weights[t] * bell[j + RADIUS, i + RADIUS]
                totals[y + j, x + i] += weight
                for c in range(channels):
                    sums[y + j, x + i, c] += weight * image[v + j, u + i, c]


class _Level(NamedTuple):
    """One plane at one scale. The image has the axes (row, column, channel), and ends with two of roughness."""

    image: np.ndarray
    holes: np.ndarray

    def prices(self) -> np.ndarray:
        """Return the factor on the distance to each whole patch, and zero for the others.

        A faint patch is nearer to everything than a bold one, and would take over the hole at an equal price.
        """
        is_whole, size = _whole_patches(self.holes), (_SIZE, _SIZE, 1)
        means, squares = (ndimage.uniform_filter(self.image**power, size) for power in (1, 2))
        variance = np.maximum(squares - means**2, 0).sum(axis=-1)
        return is_whole * (variance / (variance[is_whole].mean() + 1e-12) + 0.1) ** -_FAVOUR

    def revoted(self, matches: Matches, weights: np.ndarray) -> np.ndarray:
        """Return the image with the patches' vote in its holes."""
        vote = matches.voted(self.image, weights, _BELL)
        return np.where(self.holes[..., np.newaxis], vote, self.image)

    def coarser(self) -> "_Level":
        counts = pair_sums(np.ones((*self.holes.shape, 1), np.float32), (0, 1))
        holes = pair_sums(self.holes.view(np.uint8), (0, 1)) > 0
        return _Level(np.ascontiguousarray(pair_sums(self.image, (0, 1)) / counts), holes)


def by_texture(piece: MaskedImage, options: InpaintingOptions, progress: Progress) -> np.ndarray:
    """Return the piece's values with the holes filled plane by plane; by `steered` where there is nothing to copy."""
    image = steered(piece, subprogress(progress, 0, 0.15)).copy()
    planes = [z for z, holes in enumerate(piece.holes) if holes.any() and _can_copy(holes)]
    for z, report in with_progress(planes, subprogress(progress, 0.15, 1)):
        image[:, z] = _textured(image[:, z], piece.holes[z], report)
    return image


def about_texture(holes: np.ndarray, regions: list[Region]) -> list[Diagnostic]:
    """Say that the fill is invented, and where it had to stay smooth."""
    copies = [
        _can_copy(plane)
        for box, own in regions
        for plane, mine in zip(holes[box], own, strict=True)
        if mine.any()
    ]
    invented = make_warning(
        "texture-synthesised",
        "texture invents detail: the fill is copied from the surroundings; do not measure in it.",
    )
    smooth = make_warning(
        "texture-lacks-source",
        f"Some holes have too few whole patches of {_SIZE} x {_SIZE} pixels about them in their plane to copy "
        "from, so steered filled them; for scattered pixels or missing planes, choose auto.",
    )
    return [*[invented] * any(copies), *[smooth] * (not all(copies))]


def _can_copy(holes: np.ndarray) -> bool:
    """Tell whether a plane has enough patches without holes."""
    return bool(np.count_nonzero(_whole_patches(holes)) >= _LEAST_SOURCES)


def _whole_patches(holes: np.ndarray) -> np.ndarray:
    return ~ndimage.maximum_filter(holes, _SIZE, mode="constant", cval=True)


def _textured(smooth: np.ndarray, holes: np.ndarray, progress: Progress) -> np.ndarray:
    """Return a plane, of the axes (channel, row, column), with texture in place of its smooth fill."""
    features = np.concatenate([smooth, _ROUGHNESS * _roughness(smooth, holes)])
    levels = [_Level(np.ascontiguousarray(np.moveaxis(features, 0, -1), np.float32), holes)]
    depth = ndimage.distance_transform_edt(holes).max()
    while depth > _SHALLOW * 2 ** (len(levels) - 1) and _can_copy((coarser := levels[-1].coarser()).holes):
        levels.append(coarser)
    matches = None
    for n, level in reversed(list(enumerate(levels))):
        turns = _TURNS[0 if matches is None else 1 if n else 2]
        matches = _matched(level, matches, turns, subprogress(progress, 0.4 ** (n + 1), 0.4**n))
    assert matches is not None
    copied = matches.voted(levels[0].image, _weights(matches), _LAST_BELL)
    misfit = np.sqrt(matches.costs.mean() / (features[:, ~holes].var(axis=1).sum() + 1e-12))
    share = min(_SHARE * misfit, _MOST_SHARE)
    return _joined(np.moveaxis(copied, -1, 0)[: len(smooth)], smooth, holes, share)


def _roughness(plane: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the local size of the steps along rows and columns, carried from the known pixels into the holes."""
    steps = np.stack(
        [np.linalg.norm(np.diff(plane, axis=a, append=plane.take([-1], a)), axis=0) for a in (1, 2)]
    )
    known = (~ndimage.maximum_filter(holes, 3)).astype(np.float32)
    sums, counts = ndimage.uniform_filter(steps * known, (1, 5, 5)), ndimage.uniform_filter(known, 5)
    return _carried_in(sums * known, counts * known)


def _carried_in(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the means, and where nothing was counted those of ever wider surroundings."""
    means = sums / np.maximum(counts, 1e-6)
    if counts.all():
        return means
    wider = _carried_in(pair_sums(sums, (1, 2)), pair_sums(counts, (0, 1)))
    return np.where(counts > 0, means, upsample(wider, sums.shape))


def _matched(level: _Level, coarse: Matches | None, turns: int, progress: Progress) -> Matches:
    """Return the matches of the patches that touch a hole, starting from those at half the size."""
    image, holes = level
    prices = level.prices()
    matches = _first_matches(holes, prices > 0, coarse)
    depth = ndimage.distance_transform_edt(holes)
    if coarse is None:  # the rim leads, for the smooth fill in the middle is no guide
        trust = (_FADING ** np.minimum(depth, 4 * _SHALLOW)).astype(np.float32)
    else:
        trust = np.where(holes, np.float32(0.5), np.float32(1))
        image = level.revoted(matches, _weights(matches))
    for turn in range(turns):
        for sweep in (2 * turn, 2 * turn + 1):
            report = subprogress(progress, sweep / (2 * turns), (sweep + 1) / (2 * turns))
            matches = matches.improved(image, trust, prices, sweep, report)
        weights = _weights(matches) * trust[*matches.targets.T]
        image = level.revoted(matches, weights)
    return matches


def _first_matches(holes: np.ndarray, is_source: np.ndarray, coarse: Matches | None) -> Matches:
    """Return for each patch the source nearest to where its coarse patch points, or else to itself."""
    targets = np.ascontiguousarray(np.argwhere(ndimage.maximum_filter(holes, _SIZE)))
    places = targets
    if coarse is not None:
        shifts = np.zeros((*holes.shape, 2), np.int32)
        shifts[*coarse.targets.T] = coarse.sources - coarse.targets
        places = np.clip(targets + 2 * shifts[*(targets // 2).T], 0, np.array(holes.shape) - 1)
    nearest = ndimage.distance_transform_edt(~is_source, return_distances=False, return_indices=True)
    return Matches(targets, np.ascontiguousarray(nearest[:, *places.T].T, np.int64), np.ones(len(targets)))


def _weights(matches: Matches) -> np.ndarray:
    """Return each patch's say in a vote, which falls with its distance on the scale of the usual ones."""
    scale = np.quantile(matches.costs, 0.75) + 1e-12
    return np.exp(-np.minimum(matches.costs / scale, 20))


def _joined(copied: np.ndarray, smooth: np.ndarray, holes: np.ndarray, share: float) -> np.ndarray:
    """Return the copies in the holes, with their broad shading drawn towards that of the smooth fill."""
    shading = ndimage.gaussian_filter(smooth - copied, (0, _BROAD, _BROAD))
    return _crisp(np.where(holes, copied + share * shading, smooth), holes)


def _crisp(plane: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the plane with the finest detail in its holes raised towards the strength that it has about them."""
    detail = plane - ndimage.gaussian_filter(plane, (0, 1, 1))
    energy, known = np.square(detail).sum(axis=0), (~holes).astype(np.float32)
    about = ndimage.gaussian_filter(np.stack([energy * known, known]), (0, _NEAR, _NEAR)) * known
    wanted = _carried_in(about[:1], about[1])[0]
    wanted, present = ndimage.gaussian_filter(np.stack([wanted, energy]) * holes, (0, _NEAR, _NEAR))
    gain = np.clip(np.sqrt(wanted / (present + 1e-12)), 1, _MOST_GAIN)
    return plane + holes * (gain - 1) * detail
