"""The options of `denoise`, and the axis order and tiling that follow from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import InputError, Partition, make_warning, per_axis
from ._constants import THICK_SLICE_RATIO, TILE_HALOS

Numbers = float | tuple[float, ...] | None

NOISE_OPTIONS = ("noise", "gain", "level", "spectrum")


HOLES_LEFT = make_warning(
    "holes-left",
    "Some masked or NaN pixels are too far from any known pixel to be filled by denoising, "
    "and stay NaN; use inpaint to fill them.",
)


@dataclass(frozen=True)
class DenoisingOptions:
    """The keywords of `denoise`. Those in `NOISE_OPTIONS` are None until they are measured."""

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
    def has_noise_model(self) -> bool:
        return all(getattr(self, name) is not None for name in NOISE_OPTIONS)


class DenoisingAxes(NamedTuple):
    """The axis order in which the filter sees an image.

    `order` lists the axes, counted without the channels. The last two make the plane. `is_thick` marks a volume
    with thick slices.
    """

    order: tuple[int, ...]
    has_time: bool
    is_thick: bool

    @classmethod
    def from_options(cls, shape: tuple[int, ...], options: DenoisingOptions) -> "DenoisingAxes":
        """Order the axes: singletons, which play no part, then time, then space from short or coarse to fine."""
        time = _resolve_time_axis(len(shape), options)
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
        is_thick = len(space) == 3 and steps[space].max() >= THICK_SLICE_RATIO * finest
        return cls(tuple(order), time is not None and shape[time] > 1, bool(is_thick))

    def arrange(self, channels: np.ndarray) -> np.ndarray:
        """Return the array in this order, with two axes at least, and no others of one entry."""
        sizes = [channels.shape[1 + axis] for axis in self.order]
        kept = [1, 1, *sizes][-max(2, sum(n > 1 for n in sizes)) :]
        return channels.transpose(0, *(1 + axis for axis in self.order)).reshape(len(channels), *kept)

    def restore_order(self, arranged: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Undo `arrange`. `shape` is that of one channel."""
        ordered = arranged.reshape(len(arranged), *(shape[axis] for axis in self.order))
        return ordered.transpose(0, *(1 + np.argsort(self.order)))

    def make_tiling(self, shape: tuple[int, ...], channels: int) -> Partition:
        halos = (1, 1, 1, *TILE_HALOS[max(1, sum(n > 1 for n in shape))])[-len(shape) :]
        return Partition.of_tiles(
            shape, [halos[self.order.index(axis)] for axis in range(len(shape))], channels
        )


def _resolve_time_axis(ndim: int, options: DenoisingOptions) -> int | None:
    """Return the checked, non-negative time axis among the `ndim` axes that are not the channels'."""
    time = options.time_axis
    channel = options.channel_axis
    if time is None:
        return None
    total = ndim + (channel is not None)
    if not -total <= time < total or (channel is not None and time % total == channel % total):
        raise InputError(
            f"`time_axis` is {time}; name one of the image's {total} axes, other than its channels."
        )
    return time % total - (channel is not None and channel % total < time % total)


def find_unreachable_pixels(unknown: np.ndarray, tiling: Partition) -> np.ndarray:
    """Mark the unknown pixels that are more than half a halo from any known one.

    Neighbouring tiles would fill them differently. `unknown` has its channels first.
    """
    from scipy import ndimage

    if not unknown.any():
        return unknown
    return ndimage.minimum_filter(
        unknown, (1, *(width // 2 * 2 + 1 for width in tiling.halo)), mode="nearest"
    )
