"""Which known pixels to hide, so that predicting them is as hard as filling the real holes."""

import numpy as np

from ..inverse import hold_back


def hidden_like(holes: np.ndarray) -> np.ndarray:
    """Return known pixels to hide: copies of the holes, moved to where they least touch the real ones."""
    from scipy import ndimage

    hidden, near = np.zeros_like(holes), ndimage.maximum_filter(holes, 3)
    if near.mean() > 0.7 and not ndimage.minimum_filter(holes, 9, mode="nearest").any():  # specks all over
        hidden[~holes] = hold_back(int(np.sum(~holes)), fraction=0.08)
        return hidden
    shifts = np.random.default_rng(0).integers(holes.shape, size=(24, holes.ndim))
    copies = [np.roll(holes, shift, range(holes.ndim)) for shift in shifts]
    for _ in range(6):
        copy = min(copies, key=lambda copy: np.sum(copy & near))
        if hidden.any() and (np.sum(copy & near) > 0.1 * copy.sum() or hidden.mean() > 0.06):
            break
        hidden |= copy & ~holes
        near |= ndimage.maximum_filter(copy, 7)
    return hidden if not (hidden | holes).all() else np.zeros_like(holes)
