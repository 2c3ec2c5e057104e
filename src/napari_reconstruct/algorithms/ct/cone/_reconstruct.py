"""A cone beam's volume in memory."""

import math
from typing import Any

import numpy as np

from ...core import Index, Progress, Result, assemble, execute, require_memory, span
from .._options import Options
from ..geometry._cone_beam import ConeBeam
from ._choices import settled, volume_of


def reconstruct_volume(
    values: Any, beam: ConeBeam, mask: Any, support: Any, options: Options, progress: Progress
) -> Result:
    volume = volume_of(values, beam, mask, support, options)
    shape = (len(volume.wanted), *volume.whole.grid.shape)
    require_memory(
        (1 + options.uncertainty) * np.dtype(volume.scan.dtype).itemsize * math.prod(shape),
        f"A volume of {' x '.join(f'{n:,}' for n in shape)} voxels",
        "choose a smaller shape or some slices, or let the command write it to a file",
    )
    share = 0.4 if options.algorithm.is_iterative else 0.02
    volume, scores, notes = settled(volume, span(progress, 0, share))
    slabs = volume.partition()

    def solve(index: Index, report: Progress) -> Result:
        result = volume.solve_slab(slabs, index, report)
        if index == (shape[0] // 2 // slabs.size[0],):
            scores.update(result.scores)
        return result

    results = execute(slabs, solve, span(progress, share, 1))
    arrays = assemble(
        results, lambda _: np.empty(shape, volume.scan.dtype), lambda index, _: slabs.tile(index).inner
    )
    return Result(arrays.pop(""), vars(volume.options), scores, arrays, tuple(notes))
