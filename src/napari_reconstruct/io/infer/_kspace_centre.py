"""Where k = 0 lies. Where a file leaves a choice between conventions, the echo's peak decides."""

from dataclasses import replace

import numpy as np

from ...algorithms.core import Diagnostic, make_note
from .._acquisitions import Readouts

_PROBES = 32  # readouts in which the echo is sought
_PLAIN_SHIFT = 4  # samples; an echo may lie this far off by the gradients' delay alone


def centre_steps(lines: Readouts, axis: int, stated: int | None, size: int, notes: list[Diagnostic]) -> int:
    """Return the line (`axis` 0) or partition (1) at k = 0, of `size` encoded ones."""
    steps = lines.heads["step"][:, axis]
    first, last = int(steps.min()), int(steps.max())
    if first == last:
        return first
    if stated:  # 0 is also what writers leave there
        return stated
    if stated is None and (first, last) == (0, size - 1):
        return size // 2
    # The counters span the matrix, start at the first line of partial Fourier, or span a lower resolution.
    choices = [size // 2, last + 1 - (size + 1) // 2, (first + last + 1) // 2] + [0] * (stated == 0)
    power = [np.linalg.norm(lines.samples(i)) for i in range(len(lines))]
    peak = steps[np.argmax(np.nan_to_num(power))]
    gap = np.diff(np.unique(steps)).min()
    centre = choices[0] if abs(choices[0] - peak) <= gap else min(choices, key=lambda c: abs(c - peak))
    if centre not in (stated, size // 2):
        word = ("line", "partition")[axis]
        notes.append(
            make_note(
                "central-line-inferred",
                f"The header states no central {word}; by the signal it is {word} {centre}.",
            )
        )
    return centre


def with_echoes_centred(lines: Readouts, notes: list[Diagnostic]) -> Readouts:
    """Return the readouts with centres that count along rising k. Their steps must count from k = 0."""
    heads = lines.heads.copy()
    kinds, kind_of = np.unique(
        np.c_[heads["is_reversed"], heads["count"], heads["centre"]], axis=0, return_inverse=True
    )
    forward = {(count, centre) for is_reversed, count, centre in kinds.tolist() if not is_reversed}
    for i, (is_reversed, count, centre) in enumerate(kinds.tolist()):
        members, mirrored = kind_of.ravel() == i, count - 1 - centre
        if not 0 < centre < count:
            peak = _peak(lines.where(members))
            if centre or peak > count // 8:
                heads["centre"][members] = count // 2 if abs(peak - count // 2) <= _PLAIN_SHIFT else peak
                notes.append(
                    make_note(
                        "central-sample-inferred",
                        "The readouts state no central sample, so it was taken from the signal.",
                    )
                )
        elif is_reversed and abs(mirrored - centre) > _PLAIN_SHIFT:
            peak = _peak(lines.where(members))
            heads["centre"][members] = min(centre, mirrored, key=lambda c: abs(c - peak))
        elif is_reversed and (count, mirrored) in forward and (count, centre) not in forward:
            heads["centre"][members] = mirrored
    return replace(lines, heads=heads)


def _peak(lines: Readouts) -> int:
    """Return the strongest sample of the innermost readouts, which have one length and direction."""
    power = np.zeros(lines.heads["count"][0])
    for i in np.argsort(np.abs(lines.heads["step"]).sum(axis=1), kind="stable")[:_PROBES]:
        power[lines.kept(i)] += np.nansum(np.abs(lines.samples(i)).astype(float) ** 2, axis=0)
    return int(np.argmax(power[::-1] if lines.heads["is_reversed"][0] else power))
