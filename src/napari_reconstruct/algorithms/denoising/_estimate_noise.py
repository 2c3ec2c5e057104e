"""Settling an image's noise, from the options and from parts of the image, and saying what was found."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core import Box, Diagnostic, InputError, Notes, Progress, make_note, make_warning, reword, subprogress
from ._noise_model import Noise
from ._noise_spectrum import Finding, measure
from ._options import Axes, DenoisingOptions, Numbers

# From a box to its values, with the channels first, and which of them are unknown.
Reader = Callable[[Box], tuple[np.ndarray, np.ndarray]]

_MOST_PIXELS, _PARTS = 1_200_000, 36
_AGREES = 1.5  # how far a given deviation may be from the measured one


def estimate_noise(
    read: Reader, shape: tuple[int, ...], axes: Axes, options: DenoisingOptions, progress: Progress
) -> tuple[DenoisingOptions, list[Diagnostic]]:
    """Return the options with the noise settled, and notes on it."""
    if options.noise is None and (options.gain or options.level or np.any(options.spectrum or 0)):
        raise InputError(
            "gain, level and spectrum describe the noise together with noise; give that too, or none."
        )
    parts = []
    for box in _boxes(shape, axes):
        progress(0.0)
        values, unknown = read(box)
        parts.append(
            axes.arranged(np.where(unknown, np.nan, values.astype(np.result_type(values, np.float32))))
        )
    channels, noises, notes = np.stack(parts, axis=1), [], []
    given = None if options.noise is None else noises_of(options, len(channels), channels.ndim - 2)
    for c, channel in enumerate(channels):
        subprogress(progress)(c / len(channels))
        noise, said = _settled(channel, given[c] if given else None, options)
        noises.append(_rounded(noise))
        named = f"Channel {c}: " if len(channels) > 1 else ""
        notes += [reword(note, named + note) for note in said]

    def packed(values: list[float]) -> Numbers:
        return values[0] if len(set(values)) == 1 else tuple(values)

    deviations, levels, gains, spectra = map(list, zip(*noises, strict=True))
    terms = max(map(len, spectra))
    spectrum = tuple(factor for own in spectra for factor in own or (0.0,) * terms) or 0.0
    return replace(
        options, noise=packed(deviations), gain=packed(gains), level=packed(levels), spectrum=spectrum
    ), notes


def noises_of(options: DenoisingOptions, channels: int, axes: int) -> list[Noise]:
    """Return each channel's noise as the options state it. A spectrum of a plane serves a volume too."""
    columns = []
    for name in ("noise", "level", "gain"):
        if len(values := np.ravel(getattr(options, name) or 0.0)) not in (1, channels):
            raise InputError(
                f"`{name}` has {len(values)} numbers but the image has {channels} channel{'s' * (channels > 1)}; "
                "give one for all, or one for each."
            )
        columns.append(np.broadcast_to(values, channels).tolist())
    spectra, terms = np.zeros((channels, 0)), 2 * axes + 1
    if (factors := np.ravel(options.spectrum or 0.0)).any():
        count, rest = divmod(len(factors), channels)
        if rest or count not in (5, 7, 9) or np.abs(factors).max() > 500:
            raise InputError("`spectrum` is not one that denoise found in such an image; leave it out.")
        spectra = np.pad(factors.reshape(channels, -1), ((0, 0), (4, 0)))[:, -terms:]
    return [Noise(a, b, c, tuple(own.tolist())) for a, b, c, own in zip(*columns, spectra, strict=True)]


def _boxes(shape: tuple[int, ...], axes: Axes) -> list[Box]:
    """Return the whole of a small image, and parts all over a large one."""
    if math.prod(shape) <= _MOST_PIXELS:
        return [tuple(slice(0, n) for n in shape)]
    whole = np.array(shape)
    size, plane = np.minimum(whole, 4), list(axes.order[-2:])
    while math.prod(size) < _MOST_PIXELS / _PARTS:
        growing = [axis for axis in plane if size[axis] < whole[axis]] or np.flatnonzero(
            size < whole
        ).tolist()
        size[growing] = np.minimum(size[growing] + 4, whole[growing])
    # An additive recurrence spreads them evenly, and in step with no pattern in the image.
    places = (0.5 + np.arange(_PARTS)[:, np.newaxis] * np.sqrt([2, 3, 7, 13])[: len(shape)]) % 1
    starts = (places * (whole - size + 1)).astype(int)
    return [
        tuple(map(slice, start.tolist(), (start + size).tolist()))
        for start in starts[np.lexsort(starts.T[::-1])]
    ]


def _settled(
    parts: np.ndarray, given: Noise | None, options: DenoisingOptions
) -> tuple[Noise, list[Diagnostic]]:
    finding = measure(parts)
    if finding is None:
        unmeasured = make_warning(
            "noise-unmeasured",
            "Too few neighbouring pixels are known to measure the noise, so none was removed; give `noise`.",
        )
        return given or Noise(0.0), [unmeasured] * (given is None)
    known = parts[np.isfinite(parts)].astype(float)

    def typical(noise: Noise) -> float:
        return math.sqrt(noise.variance(known).mean())

    if given is None:
        found_noise = make_note("noise-measured", _described(finding.noise, typical(finding.noise)))
        return finding.noise, [found_noise, *_doubts(finding)]
    if options.gain and options.level is None:
        given = given._replace(level=float(np.quantile(known, 0.01 if given.gain > 0 else 0.99)))
    for found in filter(None, (finding.noise, finding.texture)):
        if typical(found) / _AGREES < typical(given) < typical(found) * _AGREES:
            if options.gain is None and options.level is None:
                scale = given.deviation / typical(found)
                given = given._replace(
                    deviation=scale * found.deviation, level=found.level, gain=scale**2 * found.gain
                )
            if options.spectrum is None:
                given = given._replace(spectrum=found.spectrum)
            return given, _doubts(finding._replace(texture=None))
    stated, measured = typical(given), typical(finding.noise)
    if stated == measured or options.strength == 0:
        return given, []
    harm = "detail was removed with it" if stated > measured else "some is left"
    return given, [
        make_warning(
            "noise-mismatch",
            f"The noise was given as {stated:.3g} but measures {measured:.3g}, so {harm}; leave it out to have it "
            "measured.",
        )
    ]


def _described(noise: Noise, typical: float) -> str:
    if typical == 0:
        return "Found no noise: wherever the image is wide enough to measure in, it is constant."
    shared = ""
    if noise.spectrum:
        shared = f" Neighbours share it, with a correlation of {max(noise.correlations(), key=abs):.2f}."
    if not noise.gain:
        return f"Found {'white ' * (not shared)}noise with a standard deviation of {typical:.3g}.{shared}"
    kind = "photon and read noise" if noise.gain > 0 else "noise that falls with the brightness"
    return (
        f"Found {kind}: a standard deviation of {noise.deviation:.3g} at the level {noise.level:.4g}, "
        f"a gain of {noise.gain:.3g}, and {typical:.3g} over the image.{shared}"
    )


def _doubts(finding: Finding) -> list[Diagnostic]:
    doubts = Notes()
    if finding.texture is not None:
        doubts.append(
            (make_warning if finding.is_doubtful else make_note)(
                "grain-kept",
                "Even the flattest parts have a grain that neighbours share. It was kept as texture; if it is noise, "
                f"set `noise` to {finding.texture.deviation:.3g}.",
            )
        )
    if finding.uneven is not None:
        doubts.warn(
            "noise-nonstationary",
            "The noise differs across the image, from {:.2g} to {:.2g} times what was assumed, so parts keep "
            "some of it or lose detail; denoise such parts or slices separately, or before correcting them.".format(
                *finding.uneven
            ),
        )
    return doubts


def _rounded(noise: Noise) -> Noise:
    """Return it with few digits, so that what users see is what was used."""
    deviation, gain = (float(f"{value:.4g}") for value in (noise.deviation, noise.gain))
    level = round(noise.level, 3 - math.floor(math.log10(noise.unit))) if gain else 0.0
    return Noise(deviation, level, gain, tuple(round(factor, 3) + 0.0 for factor in noise.spectrum))
