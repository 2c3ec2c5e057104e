"""Choosing a raw scan's corrections from a few detector rows, spread over all that show the object.

The steps, in order: collimator shadows; counts or attenuation, and the open beam; zingers; blank views and drift;
stripes; the rotation axis; concentric features; beam hardening.
"""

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
from .._ray_statistics import is_transposed
from ..geometry._projections import (
    find_nearest_row,
    find_object_rows,
    measure_row_strengths,
    select_sample_views,
)
from ..geometry._regular_scan import interpolate_nans
from ._constants import MAX_EXAMINED_ROWS, MAX_READ_BYTES, MIN_READ_ROWS
from ._corrected import CorrectedScan
from ._fans_or_cone import choose_fans_or_cone
from ._hardening import check_hardening
from ._open_beam import estimate_drift, estimate_open_beam, find_blank_views, find_illuminated_columns
from ._raw import RawScan
from ._rotation_axis import RowSinogram, find_rotation_axis
from ._signal_type import infer_signal_type
from ._stripes import estimate_stripes, has_concentric_symmetry, report_concentric_features


def estimate_corrections(scan: CorrectedScan, progress: Progress) -> tuple[CorrectedScan, list[Diagnostic]]:
    """Return the scan with every option chosen, and what the user should know."""
    raw = scan.raw
    options = scan.options
    notes = Notes()
    announce_stage("Examining the scan")
    scan = replace(scan, row_strengths=_measure_raw_strengths(raw))
    rows, stored = _read_sample_rows(scan)
    if np.isnan(stored).all():
        raise InputError("Every ray is masked or NaN; leave some rays unmasked.")
    progress(0.1)

    if options.blank_views and options.signal != "attenuation":
        scan = _exclude_shadows(scan, stored, rows[0], notes)
    scan = _resolve_signal(scan, stored, notes)
    values = np.concatenate(
        [scan.attenuation(stored[:, [i]], range(row, row + 1)) for i, row in enumerate(rows)], axis=1
    )
    if np.isnan(values).all():
        raise InputError("No ray has counts above the dark field; check the flat and dark fields.")
    which_rows = "" if len(rows) == raw.shape[1] else f" of the {len(rows)} rows that were examined"
    if lost := int(np.isnan(values).sum() - np.isnan(stored).sum()):
        notes.note(
            "rays-below-dark",
            f"{lost:,} rays{which_rows} had no counts above the dark field and were left out.",
        )
    if zingers := sum(run_chunks(lambda i, _: scan.remove_zingers(values[:, i]), len(rows), chunk=1)):
        notes.note(
            "zingers-left-out",
            f"{zingers:,} rays{which_rows} were zingers, far brighter than all around them, and were left out.",
        )
    scan = _correct_beam_drift(scan, values, notes)
    notes += _check_object_in_shadow(scan.illuminated, values)
    progress(0.3)

    examined = run_chunks(lambda i, _: RowSinogram.of(values[:, i], scan.options), len(rows), chunk=1)
    sinograms = dict(zip(rows, examined, strict=True))
    scan = _estimate_geometry(scan, sinograms, notes, stage("Finding the rotation axis", progress, 0.4, 1))
    if scan.options.stripes and options.layers:
        scan = replace(scan, has_concentric_features=_detect_concentric_features(scan, sinograms, notes))
    is_planar = not scan.is_cone or abs(rows[0] - scan.axis.center_row) < raw.shape[1] / 8
    if scan.options.signal == "counts" and not (options.hardening or options.paganin) and is_planar:
        notes += check_hardening(examined[0].destriped, scan.lines_about(scan.center_at(rows[0])))
    return scan, [*notes, *_check_geometry(scan)]


def _estimate_geometry(
    scan: CorrectedScan, sinograms: dict[int, RowSinogram], notes: Notes, progress: Progress
) -> CorrectedScan:
    """Return the scan with its axis, and as a cone beam or as separate fans."""
    if not scan.is_cone or scan.options.separate_fans is not None:
        return find_rotation_axis(scan, sinograms, notes, progress)
    cone_notes = Notes()
    cone = find_rotation_axis(scan, sinograms, cone_notes, subprogress(progress, 0, 0.7))
    chosen = choose_fans_or_cone(cone, notes, subprogress(progress, 0.7, 0.8))
    if chosen.is_cone:
        notes += cone_notes
        return chosen
    fans = replace(scan, options=replace(scan.options, separate_fans=True))
    return find_rotation_axis(fans, sinograms, notes, subprogress(progress, 0.8, 1))


def _measure_raw_strengths(raw: RawScan) -> np.ndarray:
    """Return how much of the object each detector row shows, from a few views."""
    views, rows, n_columns = raw.shape
    if rows == 1:
        return np.ones(1)
    some = select_sample_views(views)
    count = max(1, 2**22 // n_columns)
    strengths = []
    for start in range(0, rows, count):
        part = range(start, min(start + count, rows))
        frames = raw.read(part, some)
        if raw.flat is not None:
            frames = raw.attenuation(frames, None, part, some)
        strengths.append(measure_row_strengths(frames))
    return np.concatenate(strengths)


def _read_sample_rows(scan: CorrectedScan) -> tuple[list[int], np.ndarray]:
    """Return some rows and their stored values, the best first. Those at even steps cost one pass over the files."""
    views, _, n_columns = scan.shape
    strengths = scan.strengths()
    shows_object = find_object_rows(strengths)
    best = find_nearest_row(shows_object, scan.axis.center_row)
    first, last = np.flatnonzero(shows_object)[[0, -1]].tolist()
    max_rows = max(
        MIN_READ_ROWS,
        min(
            MAX_READ_BYTES // (4 * views * n_columns),
            MAX_EXAMINED_ROWS * (1 if shows_object[first:last].all() else 4),
        ),
    )
    require_memory(
        60.0 * views * n_columns * min(max_rows, last + 1 - first), "Examining the scan", "use `binning`"
    )
    step = math.ceil((last + 1 - first) / max_rows)
    read = range(best - (best - first) // step * step, last + 1, step)
    showing = [i for i, row in enumerate(read) if shows_object[row]]
    taken = {showing[round(i)] for i in np.linspace(0, len(showing) - 1, MAX_EXAMINED_ROWS)}
    order = sorted(taken | {read.index(best)}, key=lambda i: abs(read[i] - best))
    return [read[i] for i in order], scan.raw.read(read)[:, order]


def _exclude_shadows(scan: CorrectedScan, stored: np.ndarray, row: int, notes: Notes) -> CorrectedScan:
    """Return the scan with the columns that the beam reaches, and set the others to NaN in `stored`."""
    flat, dark = (scan.raw.field(frames, range(row, row + 1)) for frames in (scan.raw.flat, scan.raw.dark))
    counts = stored[:, 0] if flat is None else flat[:, 0]
    illuminated = find_illuminated_columns(
        counts if dark is None else counts - dark[0],
        are_counts=flat is not None or scan.options.signal == "counts",
    )
    if n_shadowed := scan.shape[2] - len(illuminated):
        stored[..., : illuminated.start] = stored[..., illuminated.stop :] = np.nan
        notes.note(
            "shadow-left-out",
            f"{n_shadowed * scan.raw.binning:,} pixels at the detector's ends lie in a shadow and were left out.",
        )
    return replace(scan, illuminated=illuminated)


def _check_object_in_shadow(illuminated: range, values: np.ndarray) -> list[Diagnostic]:
    edges = [
        column
        for column, end in ((illuminated[0], 0), (illuminated[-1], values.shape[2] - 1))
        if abs(column - end) > 2
    ]
    if not edges:
        return []
    at_edges = np.nan_to_num(values[..., edges]).mean(axis=(0, 1)).max()
    if at_edges < 0.2 * np.nanquantile(values[::8], 0.99):
        return []
    return [
        make_warning(
            "object-in-shadow",
            "The object extends into the shadow at the detector's ends, which shifts all values in the image; "
            "crop the projections to the beam.",
        )
    ]


def _resolve_signal(scan: CorrectedScan, stored: np.ndarray, notes: Notes) -> CorrectedScan:
    """Return the scan with `signal`, `open_beam` and `stripes` chosen."""
    options = scan.options
    raw = scan.raw
    in_beam = stored[..., scan.illuminated.start : scan.illuminated.stop]
    if options.signal == "auto":
        if raw.flat is None and raw.shape[1] == 1 and is_transposed(stored[:, 0], raw.views):
            raise InputError(
                "The sinogram seems to have its views along the columns; transpose it, or set `signal` if it is right."
            )
        if raw.flat is not None or options.open_beam is not None:
            signal = "counts"
        else:
            is_fan = options.source_to_axis is not None
            signal = infer_signal_type(in_beam, raw.views, is_fan, notes)
        options = replace(options, signal=signal)
    if options.signal == "counts" and raw.flat is None and options.open_beam is None:
        options = replace(options, open_beam=estimate_open_beam(in_beam, notes))
    stripes = options.signal == "counts" if options.stripes is None else options.stripes
    return replace(scan, options=replace(options, stripes=stripes))


def _correct_beam_drift(scan: CorrectedScan, values: np.ndarray, notes: Notes) -> CorrectedScan:
    """Return the scan with the offset of each view, NaN for a blank one, and subtract the offsets from `values`."""
    options = scan.options
    offsets = np.zeros(len(values))
    from_counts = options.signal == "counts"
    if values.shape[1] == 1 and is_transposed(values[:, 0], scan.raw.views):  # a later check warns of it
        return replace(scan, options=replace(options, drift=bool(options.drift)))
    if options.blank_views and (blank := find_blank_views(values, from_counts)).any():
        offsets[blank] = values[blank] = np.nan
        first = int(np.argmax(blank))
        notes.note(
            "blank-views",
            f"{blank.sum():,} views, from view {first} on, lack the beam or the object and were left out.",
        )
    if options.drift is False:
        drift = np.zeros(len(values))
    else:
        drift = estimate_drift(values[..., scan.illuminated.start : scan.illuminated.stop], from_counts)
    if drift.any():
        values -= drift[:, np.newaxis, np.newaxis].astype(values.dtype)
        notes.note(
            "drift-corrected",
            f"The views' level changes by {np.ptp(drift):.2g} in attenuation, as with a drifting beam or a support "
            "film; that was subtracted.",
        )
    return replace(
        scan, options=replace(options, drift=bool(options.drift or drift.any())), offsets=offsets + drift
    )


def _detect_concentric_features(scan: CorrectedScan, sinograms: dict[int, RowSinogram], notes: Notes) -> bool:
    """Tell whether the object has features concentric with the axis, which stripe removal must keep."""
    views, _, n_columns = scan.shape
    rows = list(sinograms)[:3]
    plain = [sinograms[row].plain for row in rows]
    centers = scan.center_at(np.array(rows))
    profiles = np.nan_to_num([estimate_stripes(each, protect_edges=False).mean(axis=0) for each in plain])
    samples = [each[np.isfinite(each).any(axis=1)][:: max(1, views // 32)] for each in plain]
    means = np.array(
        [interpolate_nans(each).mean(axis=0) if each.size else np.zeros(n_columns) for each in samples]
    )
    noise = estimate_white_noise(samples[0].T, 2) / views**0.5 if samples[0].size else 0.0
    are_present = has_concentric_symmetry(profiles, centers, float(np.ptp(means)), noise)
    notes += report_concentric_features(profiles, means, centers, are_present, noise)
    return are_present


def _check_geometry(scan: CorrectedScan) -> list[Diagnostic]:
    options = scan.options
    notes = Notes()
    if abs(scan.axis.center - (scan.shape[2] - 1) / 2) > scan.shape[2] / 2:
        notes.warn(
            "center-off-detector",
            f"The rotation axis, at pixel {options.center:g}, lies off the detector; check `center`, "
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
