"""The options of `denoise`, and what follows from them: the order of the axes, the tiles, and how far those reach."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import InputError, Partition, make_warning, per_axis

Numbers = float | tuple[float, ...] | None

NOISE_OPTIONS = ("noise", "gain", "level", "spectrum")

# Of tiles, by the number of axes. A pixel further off changes a result by far less than the noise that is left.
_HALOS = {1: (48,), 2: (48, 48), 3: (6, 12, 12), 4: (2, 4, 12, 12)}
_THICK = 2.0  # times the finest step

BLANKED = make_warning(
    "holes-left", "Parts of the image lie far from any known pixel, and stay NaN; inpaint fills them."
)


@dataclass(frozen=True)
class DenoisingOptions:
    """None among those OF_THE_NOISE is still to be measured."""

    strength: float
    noise: Numbers
    gain: Numbers
    level: Numbers
    spectrum: Numbers
    removed: bool
    channel_axis: int | None
    time_axis: int | None
    spacing: Numbers

    @property
    def is_settled(self) -> bool:
        return all(getattr(self, name) is not None for name in NOISE_OPTIONS)


class Axes(NamedTuple):
    """`order` lists the axes, counted without the channels. The last two make the plane."""

    order: tuple[int, ...]
    has_time: bool
    is_thick: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], options: DenoisingOptions) -> "Axes":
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


def _time_axis(count: int, options: DenoisingOptions) -> int | None:
    time, channel = options.time_axis, options.channel_axis
    if time is None:
        return None
    total = count + (channel is not None)
    if not -total <= time < total or (channel is not None and time % total == channel % total):
        raise InputError(
            f"`time_axis` is {time}; name one of the image's {total} axes, other than its channels."
        )
    return time % total - (channel is not None and channel % total < time % total)


def is_out_of_reach(unknown: np.ndarray, tiling: Partition) -> np.ndarray:
    """`unknown` has its channels first. Deeper in a hole, neighbouring tiles would guess differently."""
    from scipy import ndimage

    if not unknown.any():
        return unknown
    return ndimage.minimum_filter(
        unknown, (1, *(width // 2 * 2 + 1 for width in tiling.halo)), mode="nearest"
    )
