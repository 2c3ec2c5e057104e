"""Standing in for the rays that a regular scan lacks."""

import numpy as np

from ...core import compiled, run_chunks
from ._layout import Layout


def fill_gaps(layout: Layout, sinogram: np.ndarray) -> tuple[Layout, np.ndarray]:
    """Interpolate NaN rays along the detector and along the views, trusting the shorter bridge more.

    Views of nothing else are dropped.
    """
    unknown = np.isnan(sinogram)
    if not unknown.any():
        return layout, sinogram
    order = np.argsort(layout.views)
    order = order[~unknown.all(axis=1)[order]]
    return layout._replace(views=layout.views[order]), _filled(sinogram[order].astype(float))


def filled(projections: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Do so in each detector row, and take a row of nothing else from its neighbours. Blank views stay NaN."""
    unknown = np.isnan(projections)
    if not unknown.any():
        return projections
    is_blank, order = unknown.all(axis=2), np.argsort(views)
    has_gaps = np.flatnonzero((unknown.any(axis=2) & ~is_blank).any(axis=0))
    projections = projections.copy()

    def fill(i: int, _: int) -> None:
        present = order[~is_blank[order, has_gaps[i]]]
        projections[present, has_gaps[i]] = _filled(projections[present, has_gaps[i]])

    run_chunks(fill, len(has_gaps), chunk=1)
    for view in np.flatnonzero(is_blank.any(axis=1) & ~is_blank.all(axis=1)):
        projections[view] = bridged(projections[view].T).T
    return projections


def bridged(rows: np.ndarray) -> np.ndarray:
    """Return the rows with straight lines across their NaN, and zeros where they have nothing else."""
    return _bridges(rows)[0]


def _filled(sinogram: np.ndarray) -> np.ndarray:
    (across, across_trust), (along, along_trust) = _bridges(sinogram), (a.T for a in _bridges(sinogram.T))
    gaps = np.nonzero(np.isnan(sinogram))
    trusts = across_trust[gaps], along_trust[gaps]
    across[gaps] = (across[gaps] * trusts[0] + along[gaps] * trusts[1]) / (trusts[0] + trusts[1])
    return across


def _bridges(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, trust = rows.copy(order="K"), np.zeros_like(rows)
    _bridge(values, trust)
    return values, trust


@compiled
def _bridge(rows: np.ndarray, trust: np.ndarray) -> None:
    n = rows.shape[1]
    for i in range(len(rows)):
        before = -1
        for after in range(n + 1):
            if after < n and np.isnan(rows[i, after]):
                continue
            if before < 0 and after == n:
                rows[i] = 0
            elif after > before + 1:
                left, right = (
                    rows[i, before if before >= 0 else after],
                    rows[i, after if after < n else before],
                )
                width = (after if after < n else 2 * n) - (before if before >= 0 else -n)
                for j in range(before + 1, after):
                    rows[i, j], trust[i, j] = (
                        left + (right - left) * (j - before) / (after - before),
                        1 / width**2,
                    )
            before = after
