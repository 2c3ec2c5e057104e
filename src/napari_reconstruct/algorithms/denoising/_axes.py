"""The order in which denoising takes an image's axes: time, then space from the coarsest step to the finest."""

from typing import NamedTuple

import numpy as np

from ..core import InputError, Partition, per_axis
from ._options import Options

# Of tiles, by the number of axes. A pixel further off changes a result by far less than the noise that is left.
_HALOS = {1: (48,), 2: (48, 48), 3: (6, 12, 12), 4: (2, 4, 12, 12)}
_THICK = 2.0  # times the finest step


class Axes(NamedTuple):
    """`order` lists the axes, counted without the channels. The last two make the plane."""

    order: tuple[int, ...]
    has_time: bool
    is_thick: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], options: Options) -> "Axes":
        """Axes of one entry come first, and play no part."""
        time = _time_axis(len(shape), options)
        if len(shape) - (time is not None) > 3:
            raise InputError(
                f"The image has {len(shape)} axes; denoise it a 2D or 3D slice at a time, or name its "
                "`channel_axis` or `time_axis`."
            )
        spacing = options.spacing
        if time is not None and isinstance(spacing, tuple) and len(spacing) == len(shape) - 1:
            spacing = (*spacing[:time], 1.0, *spacing[time:])
        steps = np.array(per_axis(spacing or 1.0, len(shape), "spacing"), float)
        space = [axis for axis in range(len(shape)) if axis != time and shape[axis] > 1]
        finest = min(steps[space], default=1.0)
        order = sorted(
            range(len(shape)),
            key=lambda axis: (shape[axis] > 1, axis != time, shape[axis] >= 8, -round(steps[axis] / finest)),
        )
        is_thick = len(space) == 3 and steps[space].max() >= _THICK * finest
        return cls(tuple(order), time is not None and shape[time] > 1, bool(is_thick))

    def arranged(self, channels: np.ndarray) -> np.ndarray:
        """Return the array in this order, with two axes at least, and no others of one entry."""
        sizes = [channels.shape[1 + axis] for axis in self.order]
        kept = [1, 1, *sizes][-max(2, sum(n > 1 for n in sizes)) :]
        return channels.transpose(0, *(1 + axis for axis in self.order)).reshape(len(channels), *kept)

    def returned(self, arranged: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Undo `arranged`. `shape` is that of one channel."""
        ordered = arranged.reshape(len(arranged), *(shape[axis] for axis in self.order))
        return ordered.transpose(0, *(1 + np.argsort(self.order)))

    def tiling(self, shape: tuple[int, ...], channels: int) -> Partition:
        halos = (1, 1, 1, *_HALOS[max(1, sum(n > 1 for n in shape))])[-len(shape) :]
        return Partition.of_tiles(
            shape, [halos[self.order.index(axis)] for axis in range(len(shape))], channels
        )


def _time_axis(count: int, options: Options) -> int | None:
    time, channel = options.time_axis, options.channel_axis
    if time is None:
        return None
    total = count + (channel is not None)
    if not -total <= time < total or (channel is not None and time % total == channel % total):
        raise InputError(
            f"`time_axis` is {time}; name one of the image's {total} axes, other than its channels."
        )
    return time % total - (channel is not None and channel % total < time % total)
