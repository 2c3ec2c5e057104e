"""Choosing a scan's corrections, from rows that are spread over all that shows the object."""

import math
from dataclasses import replace

import numpy as np

from ...core import (
    Diagnostic,
    InputError,
    Notes,
    Progress,
    announce_stage,
    make_warning,
    require_memory,
    run_chunks,
    stage,
    subprogress,
)
from ...inverse import estimate_white_noise
from .._ray_statistics import seems_transposed
from ..geometry._projections import holds_object, nearest, some_views, strengths_of
from ..geometry._regular_scan import bridged
from ._corrected import CorrectedScan
from ._fans_or_cone import choose_fans_or_cone
from ._flat_field import blank_views, drift_of, lit_cells, open_beam_of, signal_of
from ._hardening import about_hardening
from ._raw import RawScan
from ._rotation_axis import Sinogram, with_axis
from ._stripes import about_layers, has_layers, stripes_in

_MOST_VOTES = 7
_LEAST_READ = 5
_READ_BYTES = 96 * 2**20


def estimate_corrections(scan: CorrectedScan, progress: Progress) -> tuple[CorrectedScan, list[Diagnostic]]:
    """Return the scan with every option chosen, and what the user should know."""
    raw = scan.raw
    options = scan.options
    notes = Notes()
    announce_stage("Examining the scan")
    scan = replace(scan, row_strengths=_strengths(raw))
    rows, stored = _sample(scan)
    if np.isnan(stored).all():
        raise InputError("Every ray is masked or NaN; leave some rays unmasked.")
    progress(0.1)
    if options.blank_views and options.signal != "attenuation":
        scan = _without_shadows(scan, stored, rows[0], notes)
    scan = _with_signal(scan, stored, notes)
    values = np.concatenate(
        [scan.attenuation(stored[:, [i]], range(row, row + 1)) for i, row in enumerate(rows)], axis=1
    )
    if np.isnan(values).all():
        raise InputError("No ray has counts above the dark field; check the flat and dark fields.")
    among = "" if len(rows) == raw.shape[1] else f" of the {len(rows)} rows that were examined"
    if lost := int(np.isnan(values).sum() - np.isnan(stored).sum()):
        notes.note(
            "rays-below-dark", f"{lost:,} rays{among} had no counts above the dark field and were left out."
        )
    if zingers := sum(run_chunks(lambda i, _: scan.zingers_dropped(values[:, i]), len(rows), chunk=1)):
        notes.note(
            "zingers-left-out",
            f"{zingers:,} rays{among} were zingers, far brighter than all around them, and were left out.",
        )
    scan = _with_steady_beam(scan, values, notes)
    notes += _about_the_shadow(scan.lit, values)
    progress(0.3)

    examined = run_chunks(lambda i, _: Sinogram.of(values[:, i], scan.options), len(rows), chunk=1)
    sinograms = dict(zip(rows, examined, strict=True))
    scan = _with_geometry(scan, sinograms, notes, stage("Finding the rotation axis", progress, 0.4, 1))
    if scan.options.stripes and options.layers:
        scan = replace(scan, has_layers=_has_layers(scan, sinograms, notes))
    is_a_plane = not scan.is_cone or abs(rows[0] - scan.axis.center_row) < raw.shape[1] / 8
    if scan.options.signal == "counts" and not (options.hardening or options.paganin) and is_a_plane:
        notes += about_hardening(examined[0].even, scan.lines_about(scan.center_at(rows[0])))
    return scan, [*notes, *_about_the_geometry(scan)]


def _with_geometry(
    scan: CorrectedScan, sinograms: dict[int, Sinogram], notes: Notes, progress: Progress
) -> CorrectedScan:
    """Return the scan with its axis, and as a cone beam or as separate fans."""
    if not scan.is_cone or scan.options.separate_fans is not None:
        return with_axis(scan, sinograms, notes, progress)
    about_the_cone = Notes()
    cone = with_axis(scan, sinograms, about_the_cone, subprogress(progress, 0, 0.7))
    chosen = choose_fans_or_cone(cone, notes, subprogress(progress, 0.7, 0.8))
    if chosen.is_cone:
        notes += about_the_cone
        return chosen
    fans = replace(scan, options=replace(scan.options, separate_fans=True))
    return with_axis(fans, sinograms, notes, subprogress(progress, 0.8, 1))


def _strengths(raw: RawScan) -> np.ndarray:
    views, rows, cells = raw.shape
    if rows == 1:
        return np.ones(1)
    some = some_views(views)
    count = max(1, 2**22 // cells)
    parts = (range(start, min(start + count, rows)) for start in range(0, rows, count))
    frames = ((raw.read(part, some), part) for part in parts)
    return np.concatenate(
        [
            strengths_of(each if raw.flat is None else raw.attenuation(each, None, part, some))
            for each, part in frames
        ]
    )


def _sample(scan: CorrectedScan) -> tuple[list[int], np.ndarray]:
    """Return some rows and their stored values, the best first. Those at even steps cost one pass over the files."""
    views, _, cells = scan.shape
    strengths = scan.strengths()
    shows = holds_object(strengths)
    best = nearest(shows, scan.axis.center_row)
    first, last = np.flatnonzero(shows)[[0, -1]].tolist()
    most = max(
        _LEAST_READ,
        min(_READ_BYTES // (4 * views * cells), _MOST_VOTES * (1 if shows[first:last].all() else 4)),
    )
    require_memory(60.0 * views * cells * min(most, last + 1 - first), "Examining the scan", "use `binning`")
    step = math.ceil((last + 1 - first) / most)
    read = range(best - (best - first) // step * step, last + 1, step)
    showing = [i for i, row in enumerate(read) if shows[row]]
    taken = {showing[round(i)] for i in np.linspace(0, len(showing) - 1, _MOST_VOTES)}
    order = sorted(taken | {read.index(best)}, key=lambda i: abs(read[i] - best))
    return [read[i] for i in order], scan.raw.read(read)[:, order]


def _without_shadows(scan: CorrectedScan, stored: np.ndarray, row: int, notes: Notes) -> CorrectedScan:
    """Return the scan with the cells that the beam reaches, and make the others NaN in `stored`."""
    flat, dark = (scan.raw.field(frames, range(row, row + 1)) for frames in (scan.raw.flat, scan.raw.dark))
    counts = stored[:, 0] if flat is None else flat[:, 0]
    lit = lit_cells(
        counts if dark is None else counts - dark[0],
        is_sure=flat is not None or scan.options.signal == "counts",
    )
    if dim := scan.shape[2] - len(lit):
        stored[..., : lit.start] = stored[..., lit.stop :] = np.nan
        notes.note(
            "shadow-left-out",
            f"{dim * scan.raw.binning:,} cells at the detector's ends lie in a shadow and were left out.",
        )
    return replace(scan, lit=lit)


def _about_the_shadow(lit: range, values: np.ndarray) -> list[Diagnostic]:
    edges = [cell for cell, end in ((lit[0], 0), (lit[-1], values.shape[2] - 1)) if abs(cell - end) > 2]
    if not edges or np.nan_to_num(values[..., edges]).mean(axis=(0, 1)).max() < 0.2 * np.nanquantile(
        values[::8], 0.99
    ):
        return []
    return [
        make_warning(
            "object-in-shadow",
            "The object goes on into that shadow, which shifts all values; crop the projections to the beam.",
        )
    ]


def _with_signal(scan: CorrectedScan, stored: np.ndarray, notes: Notes) -> CorrectedScan:
    options = scan.options
    raw = scan.raw
    if options.signal == "auto":
        if raw.flat is None and raw.shape[1] == 1 and seems_transposed(stored[:, 0], raw.views):
            raise InputError(
                "The sinogram seems to have its views along the columns; transpose it, or set `signal` if it is right."
            )
        is_told = raw.flat is not None or options.open_beam is not None
        is_fan = options.source_to_axis is not None
        options = replace(
            options,
            signal="counts"
            if is_told
            else signal_of(stored[..., scan.lit.start : scan.lit.stop], raw.views, is_fan, notes),
        )
    if options.signal == "counts" and raw.flat is None and options.open_beam is None:
        options = replace(options, open_beam=open_beam_of(stored[..., scan.lit.start : scan.lit.stop], notes))
    stripes = options.signal == "counts" if options.stripes is None else options.stripes
    return replace(scan, options=replace(options, stripes=stripes))


def _with_steady_beam(scan: CorrectedScan, values: np.ndarray, notes: Notes) -> CorrectedScan:
    """Return the scan with what to take off each view, and take it off `values`."""
    options = scan.options
    offsets = np.zeros(len(values))
    from_counts = options.signal == "counts"
    if values.shape[1] == 1 and seems_transposed(values[:, 0], scan.raw.views):  # which the verdict will name
        return replace(scan, options=replace(options, drift=bool(options.drift)))
    if options.blank_views and (blank := blank_views(values, from_counts)).any():
        offsets[blank] = values[blank] = np.nan
        first = int(np.argmax(blank))
        notes.note(
            "blank-views",
            f"{blank.sum():,} views, from view {first} on, lack the beam or the object and were left out.",
        )
    drift = (
        np.zeros(len(values))
        if options.drift is False
        else drift_of(values[..., scan.lit.start : scan.lit.stop], from_counts)
    )
    if drift.any():
        values -= drift[:, np.newaxis, np.newaxis].astype(values.dtype)
        notes.note(
            "drift-corrected",
            f"The views' level changes by {np.ptp(drift):.2g} in attenuation, as with a drifting beam or a support "
            "film; that was taken off.",
        )
    return replace(
        scan, options=replace(options, drift=bool(options.drift or drift.any())), offsets=offsets + drift
    )


def _has_layers(scan: CorrectedScan, sinograms: dict[int, Sinogram], notes: Notes) -> bool:
    views, _, cells = scan.shape
    rows = list(sinograms)[:3]
    plain = [sinograms[row].plain for row in rows]
    centers = scan.center_at(np.array(rows))
    profiles = np.nan_to_num([stripes_in(each, is_careful=False).mean(axis=0) for each in plain])
    some = [each[np.isfinite(each).any(axis=1)][:: max(1, views // 32)] for each in plain]
    means = np.array([bridged(each).mean(axis=0) if each.size else np.zeros(cells) for each in some])
    noise = estimate_white_noise(some[0].T, 2) / views**0.5 if some[0].size else 0.0
    has_them = has_layers(profiles, centers, float(np.ptp(means)), noise)
    notes += about_layers(profiles, means, centers, has_them, noise)
    return has_them


def _about_the_geometry(scan: CorrectedScan) -> list[Diagnostic]:
    options = scan.options
    notes = Notes()
    if abs(scan.axis.center - (scan.shape[2] - 1) / 2) > scan.shape[2] / 2:
        notes.warn(
            "center-off-detector",
            f"The rotation axis, at cell {options.center:g}, lies off the detector; check `center`, "
            "or leave it open.",
        )
    if (
        options.curved
        and not options.separate_fans
        and options.source_to_axis is not None
        and scan.shape[1] > 1
    ):
        notes.warn(
            "curved-detector",
            "A curved detector's rows were taken as separate fans, which blurs all far from the source's plane "
            "if they are one cone; set `separate_fans` if that is right.",
        )
    return notes
