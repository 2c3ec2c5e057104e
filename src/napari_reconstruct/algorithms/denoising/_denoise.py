"""The public function of denoising, and the same for an image that is read tile by tile."""

import math
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import (
    Box,
    ChannelAxis,
    Diagnostic,
    Index,
    InputError,
    Option,
    Partition,
    Progress,
    Reader,
    Result,
    Spacing,
    Tile,
    TiledOperation,
    announce_stage,
    as_numbers,
    assemble,
    channels_first,
    execute,
    fill_defaults,
    find_missing_pixels,
    float_type,
    make_note,
    operation,
    options_in,
    require_memory,
    restore_channels,
    stage,
    subprogress,
    to_json_types,
)
from ._options import BLANKED, Axes, DenoisingOptions, Numbers, is_out_of_reach

if TYPE_CHECKING:
    from ._options import Axes

_BYTES_A_VALUE = 170  # of a tile, while it is worked on
_MEASURED = 0.02  # the progress once the noise is known


@operation
def denoise(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    noise: Annotated[
        Numbers,
        Option(
            "The noise's standard deviation, for all channels or for each. With a gain, it is that at the level.",
            minimum=0,
            unset="measured",
            unit="value",
        ),
    ] = None,
    strength: Annotated[
        float,
        Option(
            "A factor on the noise. 1 gives the least error; less keeps grain, and more is smoother.",
            minimum=0,
            maximum=10,
        ),
    ] = 1.0,
    removed: Annotated[
        bool, Option("Also give what was removed, which should look like noise.", label="What was removed")
    ] = False,
    gain: Annotated[
        Numbers,
        Option(
            "How much the variance grows with the value: the counts of one photon.",
            unset="measured",
            advanced=True,
        ),
    ] = None,
    level: Annotated[
        Numbers,
        Option(
            "The value from which on the variance grows: that of the darkest parts.",
            unset="measured",
            advanced=True,
            unit="value",
        ),
    ] = None,
    spectrum: Annotated[
        Numbers,
        Option(
            "How neighbours share the noise, as an earlier run found it; 0 for white noise.",
            unset="measured",
            advanced=True,
        ),
    ] = None,
    channel_axis: ChannelAxis = None,
    time_axis: Annotated[int | None, Option("The axis of the frames.", unset="none", advanced=True)] = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
) -> Result:
    """Remove the noise from an image, a volume or a time series of either.

    Parameters
    ----------
    image : array_like
        Of up to three axes, besides those of the channels and of time.
    mask : array_like, optional
        True for pixels to leave out, as NaN is. The result has values there too.

    Returns
    -------
    Result
        The image is of floating point. The notes say what noise was found, and ``maps["removed"]`` is the input
        less the result.

    References
    ----------
    The filter is that of [1]_. It and the noise's model are described under "Denoising" in docs/methods.md.

    .. [1] S. Herbreteau, C. Kervrann, "Linear Combinations of Patches are Unreasonably Effective for
       Single-Image Denoising", IEEE Transactions on Image Processing, 2024. :doi:`10.1109/TIP.2024.3436651`

    Examples
    --------
    >>> steps = np.repeat([10.0, 20.0], 32) + np.zeros((64, 1))
    >>> result = denoise(steps + np.random.default_rng(0).normal(0, 2, steps.shape))
    >>> round(result.parameters["noise"]), result.image[32, 30:34].round().tolist()
    (2, [10.0, 10.0, 20.0, 20.0])
    """
    options = DenoisingOptions(**options_in(denoise, locals()))
    from ..core import place_in_stack
    from ._estimate_noise import estimate_noise
    from ._options import Axes

    given = as_numbers(image, "the image")
    channels, dtype = channels_first(given, channel_axis), float_type(given.dtype)
    shape = channels.shape[1:]
    axes = Axes.of(shape, options)
    tiling = axes.tiling(shape, len(channels))
    _require_room(channels, tiling, removed)
    unknown = find_missing_pixels(channels, mask, channel_axis)
    if unknown.all():
        if place_in_stack().items == 1:
            raise InputError(
                "Every pixel is masked or NaN, which leaves nothing to denoise; check the mask's polarity."
            )
        blank = {"removed": np.zeros(given.shape, dtype)} if removed else {}
        return Result(np.full(given.shape, np.nan, dtype), asdict(options), {}, blank, (BLANKED,))

    notes: list[Diagnostic] = []
    if place_in_stack().is_first or not options.is_settled:
        report = stage("Measuring the noise", progress, 0, _MEASURED)
        options, notes = estimate_noise(
            lambda box: (channels[:, *box], unknown[:, *box]), shape, axes, options, report
        )

    announce_stage("Denoising")
    result = np.empty(given.shape, dtype)
    into = channels_first(result, channel_axis)
    if _denoise_tiles(channels, unknown, into, axes, tiling, options, subprogress(progress, _MEASURED, 1)):
        notes.append(BLANKED)
    else:
        notes += _about_holes(channels, unknown, axes)
    maps = {}
    if removed:
        maps["removed"] = np.subtract(given, result, dtype=dtype)
        maps["removed"][restore_channels(unknown, channel_axis)] = 0
    return Result(result, asdict(options), {}, maps, tuple(notes))


def _require_room(channels: np.ndarray, tiling: Partition, removed: bool) -> None:
    """Refuse an image whose results, masks and largest tile do not fit in memory."""
    results = (1 + removed) * np.dtype(float_type(channels.dtype)).itemsize
    largest = max(channels[:, *tile.outer].size for tile in tiling.tiles)
    require_memory(
        channels.size * (results + 2) + _BYTES_A_VALUE * largest,
        "Denoising",
        "use the command or the widget, which read a file tile by tile",
    )


def _denoise_tiles(
    channels: np.ndarray,
    unknown: np.ndarray,
    into: np.ndarray,
    axes: "Axes",
    tiling: Partition,
    options: DenoisingOptions,
    progress: Progress,
) -> bool:
    """Write each denoised tile `into` the result, and tell whether pixels deep in a hole were left NaN."""
    from ._estimate_noise import noises_of
    from ._one_tile import denoised

    def solve(index: Index, report: Progress) -> Result:
        tile = tiling.tile(index)
        part, holes = (axes.arranged(array[:, *tile.outer]) for array in (channels, unknown))
        clean = denoised(
            part, holes, noises_of(options, len(part), part.ndim - 1), options.strength, axes, report
        )
        clean = axes.returned(clean, channels[0][tile.outer].shape)
        if math.prod(tiling.counts) > 1:
            clean[is_out_of_reach(unknown[:, *tile.outer], tiling)] = np.nan
        return Result(clean[:, *tile.within])

    assemble(
        execute(tiling, solve, progress), lambda _: into, lambda index, _: (..., *tiling.tile(index).inner)
    )
    return bool(unknown.any() and np.isnan(into).any())


def _about_holes(channels: np.ndarray, unknown: np.ndarray, axes: "Axes") -> list[Diagnostic]:
    """Return the notes on the values that were filled in."""
    from ..inpainting import check_hole_depth

    if not (count := np.count_nonzero(unknown)):
        return []
    planes, holes = axes.arranged(channels), axes.arranged(np.asarray(unknown.any(axis=0, keepdims=True)))
    volume = (-1, *planes.shape[-2:])
    return [
        make_note(
            "missing-values-filled",
            f"{count:,} values were masked or NaN, and were filled from their surroundings.",
        ),
        *check_hole_depth(planes.reshape(len(planes), *volume), holes.reshape(volume), np.ones(3)),
    ]


@dataclass(frozen=True, eq=False)
class TiledDenoising(TiledOperation):
    @property
    def _options(self) -> DenoisingOptions:
        return DenoisingOptions(**fill_defaults(denoise, self.parameters))

    @property
    def tiling(self) -> Partition:
        return Axes.of(self.shape, self._options).tiling(self.shape, self.channels)

    def resolve_on_whole(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        from ._estimate_noise import estimate_noise

        def part(box: Box) -> tuple[np.ndarray, np.ndarray]:
            image, mask = read(box)
            channels = channels_first(as_numbers(image, "the image"), options.channel_axis)
            return channels, find_missing_pixels(channels, mask, options.channel_axis)

        options = self._options
        settled, notes = estimate_noise(part, self.shape, Axes.of(self.shape, options), options, progress)
        return replace(self, parameters=to_json_types(asdict(settled))), notes

    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        image, mask = read(tile.outer)
        result = denoise(image, mask=mask, **self.parameters, progress=progress)
        axis = self._options.channel_axis
        is_blank = is_out_of_reach(find_missing_pixels(channels_first(image, axis), mask, axis), self.tiling)
        if math.prod(self.tiling.counts) == 1 or not is_blank[:, *tile.within].any():
            return replace(result, notes=tuple(note for note in result.notes if note.code != BLANKED.code))
        channels_first(result.image, axis)[is_blank] = np.nan
        return replace(result, notes=(BLANKED,))
