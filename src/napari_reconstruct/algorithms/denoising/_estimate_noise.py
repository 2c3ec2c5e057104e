"""Resolving each channel's noise model from the options and from samples of the image, and reporting it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core import Box, Diagnostic, InputError, Notes, Progress, make_note, make_warning, reword, subprogress
from ._constants import MAX_NOISE_MISMATCH, MAX_SAMPLED_PIXELS, SAMPLE_COUNT
from ._measure_noise import NoiseEstimate, measure_noise
from ._noise_model import NoiseModel
from ._options import DenoisingAxes, DenoisingOptions, Numbers

# From a box to its values, with the channels first, and which of them are unknown.
ChannelReader = Callable[[Box], tuple[np.ndarray, np.ndarray]]


def estimate_noise(
    read: ChannelReader,
    shape: tuple[int, ...],
    axes: DenoisingAxes,
    options: DenoisingOptions,
    progress: Progress,
) -> tuple[DenoisingOptions, list[Diagnostic]]:
    """Return the options with `noise`, `gain`, `level` and `spectrum` filled in, and notes on the noise."""
    if options.noise is None and (options.gain or options.level or np.any(options.spectrum or 0)):
        raise InputError(
            "`gain`, `level` and `spectrum` describe the noise only together with `noise`; give that too, or none."
        )
    samples = []
    for box in _choose_sample_boxes(shape, axes):
        progress(0.0)
        values, unknown = read(box)
        samples.append(
            axes.arrange(np.where(unknown, np.nan, values.astype(np.result_type(values, np.float32))))
        )
    channels = np.stack(samples, axis=1)
    given = (
        None
        if options.noise is None
        else noise_models_from_options(options, len(channels), channels.ndim - 2)
    )
    noises = []
    notes = []
    for c, channel in enumerate(channels):
        subprogress(progress)(c / len(channels))
        noise, channel_notes = _resolve_channel_noise(channel, given[c] if given else None, options)
        noises.append(_round_noise(noise))
        prefix = f"Channel {c}: " if len(channels) > 1 else ""
        notes += [reword(note, prefix + note) for note in channel_notes]
    return _store_in_options(noises, options), notes


def _store_in_options(noises: list[NoiseModel], options: DenoisingOptions) -> DenoisingOptions:
    """Return the options with each channel's noise model; the inverse of `noise_models_from_options`."""

    def pack(values: list[float]) -> Numbers:
        return values[0] if len(set(values)) == 1 else tuple(values)

    deviations, levels, gains, spectra = map(list, zip(*noises, strict=True))
    white = (0.0,) * max(map(len, spectra))
    coefficients: list[float] = []
    for spectrum in spectra:
        coefficients += spectrum or white
    return replace(
        options,
        noise=pack(deviations),
        gain=pack(gains),
        level=pack(levels),
        spectrum=tuple(coefficients) or 0.0,
    )


def noise_models_from_options(options: DenoisingOptions, channels: int, ndim: int) -> list[NoiseModel]:
    """Return each channel's noise model as the options state it. A spectrum of a plane serves a volume too."""
    columns = []
    for name in ("noise", "level", "gain"):
        values = np.ravel(getattr(options, name) or 0.0)
        if len(values) not in (1, channels):
            noun = "channels" if channels > 1 else "channel"
            raise InputError(
                f"`{name}` has {len(values)} numbers but the image has {channels} {noun}; "
                "give one for all, or one for each."
            )
        columns.append(np.broadcast_to(values, channels).tolist())
    spectra = np.zeros((channels, 0))
    coefficients = np.ravel(options.spectrum or 0.0)
    if coefficients.any():
        count, remainder = divmod(len(coefficients), channels)
        if remainder or count not in (5, 7, 9) or np.abs(coefficients).max() > 500:
            raise InputError(
                "`spectrum` is not one that denoise reports for an image of this kind; leave it out."
            )
        terms = 2 * ndim + 1
        spectra = np.pad(coefficients.reshape(channels, -1), ((0, 0), (4, 0)))[:, -terms:]
    return [
        NoiseModel(deviation, level, gain, tuple(spectrum.tolist()))
        for deviation, level, gain, spectrum in zip(*columns, spectra, strict=True)
    ]


def _choose_sample_boxes(shape: tuple[int, ...], axes: DenoisingAxes) -> list[Box]:
    """Return one box for the whole of a small image, or equally large boxes spread over a large one."""
    if math.prod(shape) <= MAX_SAMPLED_PIXELS:
        return [tuple(slice(0, n) for n in shape)]
    image_size = np.array(shape)
    size = np.minimum(image_size, 4)
    plane = list(axes.order[-2:])
    while math.prod(size) < MAX_SAMPLED_PIXELS / SAMPLE_COUNT:
        growing = [axis for axis in plane if size[axis] < image_size[axis]] or np.flatnonzero(
            size < image_size
        ).tolist()
        size[growing] = np.minimum(size[growing] + 4, image_size[growing])
    # An additive recurrence spreads them evenly, and in step with no pattern in the image.
    positions = (0.5 + np.arange(SAMPLE_COUNT)[:, np.newaxis] * np.sqrt([2, 3, 7, 13])[: len(shape)]) % 1
    starts = (positions * (image_size - size + 1)).astype(int)
    return [
        tuple(map(slice, start.tolist(), (start + size).tolist()))
        for start in starts[np.lexsort(starts.T[::-1])]
    ]


def _resolve_channel_noise(
    samples: np.ndarray, given: NoiseModel | None, options: DenoisingOptions
) -> tuple[NoiseModel, list[Diagnostic]]:
    """Return one channel's noise model, and notes on it. `samples` lie along the first axis, NaN where unknown.

    A `given` model that agrees with the measurement takes from it what the options leave open.
    """
    estimate = measure_noise(samples)
    if estimate is None:
        if given is not None:
            return given, []
        unmeasured = make_warning(
            "noise-unmeasured",
            "Too few adjacent pixels are known to measure the noise, so none was removed; give `noise`.",
        )
        return NoiseModel(0.0), [unmeasured]
    known = samples[np.isfinite(samples)].astype(float)

    def rms_deviation(noise: NoiseModel) -> float:
        return math.sqrt(noise.variance(known).mean())

    if given is None:
        found_noise = make_note(
            "noise-measured", _describe_noise(estimate.noise, rms_deviation(estimate.noise))
        )
        return estimate.noise, [found_noise, *_check_estimate(estimate)]
    if options.gain and options.level is None:
        given = given._replace(level=float(np.quantile(known, 0.01 if given.gain > 0 else 0.99)))
    for found in filter(None, (estimate.noise, estimate.texture)):
        if (
            rms_deviation(found) / MAX_NOISE_MISMATCH
            < rms_deviation(given)
            < rms_deviation(found) * MAX_NOISE_MISMATCH
        ):
            if options.gain is None and options.level is None:
                scale = given.deviation / rms_deviation(found)
                given = given._replace(
                    deviation=scale * found.deviation, level=found.level, gain=scale**2 * found.gain
                )
            if options.spectrum is None:
                given = given._replace(spectrum=found.spectrum)
            return given, _check_estimate(estimate._replace(texture=None))
    stated = rms_deviation(given)
    measured = rms_deviation(estimate.noise)
    if stated == measured or options.strength == 0:
        return given, []
    harm = "detail was removed with it" if stated > measured else "some is left"
    return given, [
        make_warning(
            "noise-mismatch",
            f"`noise` was given as {stated:.3g} but the noise in the image measures {measured:.3g}, so {harm}; "
            "leave it out to have it measured.",
        )
    ]


def _describe_noise(noise: NoiseModel, typical: float) -> str:
    """Return the note on a measured model. `typical` is its RMS standard deviation over the image."""
    if typical == 0:
        return "Found no noise: the image is constant wherever it is wide enough to measure in."
    correlation = ""
    if noise.spectrum:
        strongest = max(noise.correlations(), key=abs)
        correlation = f" It is spatially correlated, by {strongest:.2f} between neighbouring pixels."
    if not noise.gain:
        kind = "noise" if noise.spectrum else "white noise"
        return f"Found {kind} with a standard deviation of {typical:.3g}.{correlation}"
    kind = "photon and read noise" if noise.gain > 0 else "noise that falls with the brightness"
    return (
        f"Found {kind}: a standard deviation of {noise.deviation:.3g} at the level {noise.level:.4g}, "
        f"a gain of {noise.gain:.3g}, and {typical:.3g} over the image.{correlation}"
    )


def _check_estimate(estimate: NoiseEstimate) -> list[Diagnostic]:
    """Return diagnostics on grain that may be noise, and on noise that varies over the image."""
    notes = Notes()
    if estimate.texture is not None:
        text = (
            "Even the flattest regions have a spatially correlated grain. It was kept as texture; if it is "
            f"noise, set `noise` to {estimate.texture.deviation:.3g}."
        )
        if estimate.is_ambiguous:
            notes.warn("grain-kept", text)
        else:
            notes.note("grain-kept", text)
    if estimate.deviation_range is not None:
        lowest, highest = estimate.deviation_range
        notes.warn(
            "noise-nonstationary",
            f"The noise level varies across the image, from {lowest:.2g} to {highest:.2g} times the level assumed, "
            "so some regions stay noisy or lose detail; denoise such regions or slices separately, or denoise "
            "before any intensity correction.",
        )
    return notes


def _round_noise(noise: NoiseModel) -> NoiseModel:
    """Round the model to few digits, so that what users see is what was used."""
    deviation, gain = (float(f"{value:.4g}") for value in (noise.deviation, noise.gain))
    level = round(noise.level, 3 - math.floor(math.log10(noise.unit))) if gain else 0.0
    return NoiseModel(deviation, level, gain, tuple(round(factor, 3) + 0.0 for factor in noise.spectrum))
