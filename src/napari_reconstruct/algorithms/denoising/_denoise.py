"""`denoise`, and its counterpart for an image that is read tile by tile."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Self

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
    place_in_stack,
    require_memory,
    restore_channels,
    stage,
    subprogress,
    to_json_types,
)
from ._options import HOLES_LEFT, DenoisingAxes, DenoisingOptions, Numbers, find_unreachable_pixels

_WORKING_BYTES_PER_VALUE = 170  # of a tile
_PROGRESS_AFTER_ESTIMATE = 0.02


@operation
def denoise(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    noise: Annotated[
        Numbers,
        Option(
            "Standard deviation of the noise, for all channels or for each. With a gain, it is that at the level.",
            minimum=0,
            unset="measured",
            unit="value",
        ),
    ] = None,
    strength: Annotated[
        float,
        Option(
            "Factor on the noise's standard deviation. 1 gives the least error; less keeps grain, more is smoother.",
            minimum=0,
            maximum=10,
        ),
    ] = 1.0,
    removed: Annotated[
        bool,
        Option(
            "Also return the input minus the result, which should look like pure noise.",
            label="What was removed",
        ),
    ] = False,
    gain: Annotated[
        Numbers,
        Option(
            "Growth of the noise variance per unit of intensity: the detector counts per photon.",
            unset="measured",
            advanced=True,
        ),
    ] = None,
    level: Annotated[
        Numbers,
        Option(
            "Intensity above which the noise variance grows: that of the darkest parts.",
            unset="measured",
            advanced=True,
            unit="value",
        ),
    ] = None,
    spectrum: Annotated[
        Numbers,
        Option(
            "Power spectrum of spatially correlated noise, as an earlier run reported it; 0 for white noise.",
            unset="measured",
            advanced=True,
        ),
    ] = None,
    channel_axis: ChannelAxis = None,
    time_axis: Annotated[
        int | None, Option("The time axis of a time series.", unset="none", advanced=True)
    ] = None,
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
    from ._estimate_noise import estimate_noise

    given = as_numbers(image, "the image")
    channels = channels_first(given, channel_axis)
    dtype = float_type(given.dtype)
    shape = channels.shape[1:]
    axes = DenoisingAxes.from_options(shape, options)
    tiling = axes.make_tiling(shape, len(channels))
    _require_denoising_memory(channels, tiling, removed)
    unknown = find_missing_pixels(channels, mask, channel_axis)
    if unknown.all():
        if place_in_stack().items == 1:
            raise InputError(
                "Every pixel is masked or NaN, which leaves nothing to denoise; check the mask's polarity."
            )
        blank = {"removed": np.zeros(given.shape, dtype)} if removed else {}
        return Result(np.full(given.shape, np.nan, dtype), asdict(options), {}, blank, (HOLES_LEFT,))

    notes: list[Diagnostic] = []
    if place_in_stack().is_first or not options.has_noise_model:
        report = stage("Measuring the noise", progress, 0, _PROGRESS_AFTER_ESTIMATE)
        options, notes = estimate_noise(
            lambda box: (channels[:, *box], unknown[:, *box]), shape, axes, options, report
        )

    announce_stage("Denoising")
    result = np.empty(given.shape, dtype)
    output = channels_first(result, channel_axis)
    if _denoise_tiles(
        channels, unknown, output, axes, tiling, options, subprogress(progress, _PROGRESS_AFTER_ESTIMATE, 1)
    ):
        notes.append(HOLES_LEFT)
    else:
        notes += _describe_filled_pixels(channels, unknown, axes)
    maps = {}
    if removed:
        maps["removed"] = np.subtract(given, result, dtype=dtype)
        maps["removed"][restore_channels(unknown, channel_axis)] = 0
    return Result(result, asdict(options), {}, maps, tuple(notes))


def _require_denoising_memory(channels: np.ndarray, tiling: Partition, removed: bool) -> None:
    """Refuse an image whose results, masks and largest tile do not fit in memory."""
    result_bytes = (2 if removed else 1) * np.dtype(float_type(channels.dtype)).itemsize
    largest_tile = max(channels[:, *tile.outer].size for tile in tiling.tiles)
    require_memory(
        channels.size * (result_bytes + 2) + _WORKING_BYTES_PER_VALUE * largest_tile,
        "Denoising",
        "use the command or the widget, which read a file tile by tile",
    )


def _denoise_tiles(
    channels: np.ndarray,
    unknown: np.ndarray,
    output: np.ndarray,
    axes: DenoisingAxes,
    tiling: Partition,
    options: DenoisingOptions,
    progress: Progress,
) -> bool:
    """Write each denoised tile into `output`, and return whether pixels deep in a hole were left NaN."""
    from ._estimate_noise import noise_models_from_options
    from ._lichi import denoise_tile

    def solve_tile(index: Index, report: Progress) -> Result:
        tile = tiling.tile(index)
        part, holes = (axes.arrange(array[:, *tile.outer]) for array in (channels, unknown))
        noises = noise_models_from_options(options, len(part), part.ndim - 1)
        clean = denoise_tile(part, holes, noises, options.strength, axes, report)
        clean = axes.restore_order(clean, channels[0][tile.outer].shape)
        if math.prod(tiling.counts) > 1:
            clean[find_unreachable_pixels(unknown[:, *tile.outer], tiling)] = np.nan
        return Result(clean[:, *tile.within])

    assemble(
        execute(tiling, solve_tile, progress),
        lambda _: output,
        lambda index, _: (..., *tiling.tile(index).inner),
    )
    return bool(unknown.any() and np.isnan(output).any())


def _describe_filled_pixels(
    channels: np.ndarray, unknown: np.ndarray, axes: DenoisingAxes
) -> list[Diagnostic]:
    """Return a note on the values that were filled in, and a warning if their holes are deep."""
    from ..inpainting import check_hole_depth

    if not (count := np.count_nonzero(unknown)):
        return []
    planes = axes.arrange(channels)
    holes = axes.arrange(np.asarray(unknown.any(axis=0, keepdims=True)))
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
    """Denoising of an image too large for memory. The noise is estimated once, for all tiles."""

    @property
    def _options(self) -> DenoisingOptions:
        return DenoisingOptions(**fill_defaults(denoise, self.parameters))

    @property
    def tiling(self) -> Partition:
        return DenoisingAxes.from_options(self.shape, self._options).make_tiling(self.shape, self.channels)

    def resolve_on_whole(self, read: Reader, progress: Progress) -> tuple[Self, list[Diagnostic]]:
        from ._estimate_noise import estimate_noise

        def read_channels(box: Box) -> tuple[np.ndarray, np.ndarray]:
            image, mask = read(box)
            channels = channels_first(as_numbers(image, "the image"), options.channel_axis)
            return channels, find_missing_pixels(channels, mask, options.channel_axis)

        options = self._options
        resolved, notes = estimate_noise(
            read_channels, self.shape, DenoisingAxes.from_options(self.shape, options), options, progress
        )
        return replace(self, parameters=to_json_types(asdict(resolved))), notes

    def solve(self, read: Reader, tile: Tile, progress: Progress) -> Result:
        image, mask = read(tile.outer)
        result = denoise(image, mask=mask, **self.parameters, progress=progress)
        axis = self._options.channel_axis
        is_blank = find_unreachable_pixels(
            find_missing_pixels(channels_first(image, axis), mask, axis), self.tiling
        )
        if math.prod(self.tiling.counts) == 1 or not is_blank[:, *tile.within].any():
            return replace(result, notes=tuple(note for note in result.notes if note.code != HOLES_LEFT.code))
        channels_first(result.image, axis)[is_blank] = np.nan
        return replace(result, notes=(HOLES_LEFT,))
