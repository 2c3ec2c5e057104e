"""A cone beam's volume in memory."""

import math
from typing import Any

import numpy as np

from ...core import Progress, Result, require_memory, span
from .._options import Options
from ..geometry._cone_beam import ConeBeam
from ._choices import settled, volume_of


def reconstruct_volume(
    values: Any, beam: ConeBeam, mask: Any, support: Any, options: Options, progress: Progress
) -> Result:
    volume = volume_of(values, beam, mask, support, options)
    shape, names = (
        (len(volume.wanted), *volume.whole.grid.shape),
        ["", *["uncertainty"] * options.uncertainty],
    )
    require_memory(
        len(names) * np.dtype(volume.scan.dtype).itemsize * math.prod(shape),
        f"A volume of {' x '.join(f'{n:,}' for n in shape)} voxels",
        "choose a smaller shape or some slices, or let the command write it to a file",
    )
    share = 0.4 if options.algorithm.is_iterative else 0.02
    volume, scores, notes = settled(volume, span(progress, 0, share))
    arrays, first = {name: np.empty(shape, volume.scan.dtype) for name in names}, volume.wanted.start
    for part in volume.parts():
        start, stop = part.start - first, part.stop - first
        result = volume.solve(part, span(span(progress, share, 1), start / shape[0], stop / shape[0]))
        for name, array in {"": result.image, **result.maps}.items():
            arrays[name][start:stop] = array
        if start <= shape[0] // 2 < stop:
            scores = scores | result.scores
    return Result(arrays.pop(""), vars(volume.options), scores, arrays, tuple(notes))
