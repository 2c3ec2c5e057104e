"""What a tile cannot fill: holes that reach beyond its halo."""

import numpy as np

from ..core import Partition, make_warning

BLANKED = make_warning(
    "holes-left", "Parts of the image lie far from any known pixel, and stay NaN; inpaint fills them."
)


def is_out_of_reach(unknown: np.ndarray, tiling: Partition) -> np.ndarray:
    """`unknown` has its channels first. Deeper in a hole, neighbouring tiles would guess differently."""
    from scipy import ndimage

    if not unknown.any():
        return unknown
    return ndimage.minimum_filter(
        unknown, (1, *(width // 2 * 2 + 1 for width in tiling.halo)), mode="nearest"
    )
