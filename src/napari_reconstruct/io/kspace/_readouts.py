"""A scanner's readouts, assembled into frames of k-space. ISMRMRD and twix files share this."""

from dataclasses import replace

import numpy as np

from ...algorithms.core import Diagnostic, InputError, make_note, make_warning
from .._acquisitions import Encoding, Readouts, Role, Space
from .._measurements import KSpace
from ..infer._kspace_centre import centre_steps, with_echoes_centred
from ._calibration import is_separate, keys_of, maps_from
from ._frames import Frames, frames_of
from ._grid import follows_counters, on_grid, output_of, sizes_for
from ._trajectories import along_trajectory, axes_of

_IMAGING = (Role.IMAGE, Role.IMAGE_AND_CALIBRATION)


def assembled(readouts: Readouts, encoding: Encoding, name: str) -> KSpace:
    """Return the k-space of the file `name`: a grid if the scan is Cartesian, or else along its trajectory."""
    notes: list[Diagnostic] = []
    total, heads = len(readouts), readouts.heads
    readouts = readouts.where((heads["count"] > heads["discard"].sum(axis=1)) & (heads["coils"] > 0))
    imaging = readouts.with_role(*_IMAGING)
    coils = _coils_of(imaging, name)
    is_grid = encoding.kind == "cartesian" and follows_counters(imaging)
    if readouts.positions is None:
        if encoding.kind not in ("cartesian", "epi"):
            raise InputError(f"{name} stores no trajectory; convert it again with the trajectory attached.")
        is_grid = True
    is_volume = bool(np.ptp(imaging.heads["step"][:, 1])) if is_grid else axes_of(imaging, encoding)[0] == 3
    space = encoding.output or encoding.encoded
    thickness = None if space is None or space.field is None else float(space.field[2] / space.matrix[2])
    frames = frames_of(imaging.heads, thickness, is_volume, notes)

    lines = imaging
    if is_grid:
        lines = readouts.where(readouts.heads["coils"] == coils).with_role(*_IMAGING, Role.CALIBRATION)
        kspace = _cartesian(lines, frames, encoding, 2 + is_volume, name, notes)
    else:
        kspace = along_trajectory(imaging, frames, encoding, name, notes)
    scans = readouts.with_role(Role.NOISE)
    if unused := total - len(lines) - len(scans):
        notes.append(
            make_note(
                "readouts-left-out",
                f"{unused:,} readouts that are no part of the image, such as navigators, were left out.",
            )
        )
    noise = _noise(scans, coils, notes)
    notes += _uncorrected(readouts, frames, encoding)

    in_patient = frames.slices.in_patient
    if in_patient is not None and encoding.is_mirrored:
        in_patient = in_patient * np.array([[-1], [-1], [-1 if is_volume else 1], [1]])
    return replace(
        kspace,
        noise=noise,
        frame_axes=frames.axes,
        slice_step=frames.slices.step,
        in_patient=in_patient,
        unit="mm" if kspace.field_of_view else "",
        notes=tuple(dict.fromkeys(notes)),
    )


def _coils_of(imaging: Readouts, name: str) -> int:
    counts = np.unique(imaging.heads["coils"])
    if not len(counts):
        raise InputError(f"{name} has no imaging readouts; choose the file of the scan itself.")
    if len(counts) > 1:
        raise InputError(
            f"The imaging readouts of {name} have from {counts[0]} to {counts[-1]} coils; "
            "export each set of coils as a file of its own."
        )
    return int(counts[0])


def _cartesian(
    lines: Readouts, frames: Frames, encoding: Encoding, ndim: int, name: str, notes: list[Diagnostic]
) -> KSpace:
    encoded, output = encoding.encoded or encoding.output, encoding.output or encoding.encoded
    if encoded is None or output is None or encoded.matrix[:ndim].min() < 2:
        raise InputError(
            f"The header of {name} states no matrix for its {ndim} encoded axes; export it again."
        )
    lines = _counted_from_centre(lines, encoding, encoded, ndim, name, notes)
    imaging, calibration = lines.with_role(*_IMAGING), lines.with_role(Role.CALIBRATION)
    output, overscan = output_of(
        imaging, encoded, output if output.matrix[:ndim].min() > 1 else encoded, ndim, notes
    )
    options = {"shape": output.matrix[:ndim].tolist(), "overscan": overscan[:ndim].tolist()}

    maps = None
    if len(calibration) and (encoding.has_separate_reference or is_separate(calibration, imaging, frames)):
        maps = maps_from(lines, frames, options["shape"], options["overscan"], name, notes)
    elif len(calibration):
        taken = set(keys_of(imaging))
        is_new = np.array([key not in taken for key in keys_of(calibration)])
        imaging = replace(imaging, heads=np.r_[imaging.heads, calibration.heads[is_new]])
    sizes = sizes_for(imaging, np.r_[encoded.matrix[:ndim], 1][:3])
    grid = on_grid(imaging, frames.index_of(imaging.heads), sizes, name)
    return KSpace(
        grid.reshape(*frames.shape, -1, *sizes[:ndim]),
        None,
        field_of_view=None if output.field is None else tuple(output.field[:ndim].tolist()),
        sensitivities=maps,
        options=options,
    )


def _counted_from_centre(
    lines: Readouts, encoding: Encoding, encoded: Space, ndim: int, name: str, notes: list[Diagnostic]
) -> Readouts:
    """Return the readouts with their lines, partitions and samples counted from k = 0."""
    imaging = lines.with_role(*_IMAGING)
    if not np.ptp(imaging.heads["step"][:, 0]):
        raise InputError(
            f"All imaging readouts of {name} count as the same line, so their places in k-space are unknown; "
            "export them with their line counters or their trajectory."
        )
    heads = lines.heads.copy()
    heads["step"] -= [
        centre_steps(imaging, i, encoding.centre[i], encoded.matrix[i + 1], notes) for i in (0, 1)
    ]
    return with_echoes_centred(Readouts(heads[(heads["step"][:, 1] == 0) | (ndim == 3)], lines.values), notes)


def _noise(scans: Readouts, coils: int, notes: list[Diagnostic]) -> np.ndarray | None:
    fitting = scans.where(scans.heads["coils"] == coils)
    if others := len(scans) - len(fitting):
        notes.append(
            make_note(
                "noise-scan-mismatch",
                f"{others:,} noise readouts were left out, since they do not have the scan's {coils} coils.",
            )
        )
    return np.concatenate([fitting.samples(i) for i in range(len(fitting))], axis=1) if len(fitting) else None


def _uncorrected(readouts: Readouts, frames: Frames, encoding: Encoding) -> list[Diagnostic]:
    """Return what the scanner's own reconstruction would have corrected."""
    heads, cautions = readouts.with_role(*_IMAGING).heads, []
    frame_of = frames.index_of(heads)
    alternates = np.intersect1d(frame_of[heads["is_reversed"]], frame_of[~heads["is_reversed"]]).size
    if encoding.kind == "epi" and readouts.positions is None:
        cautions.append(
            make_warning(
                "epi-uncorrected",
                "This is an echo-planar scan, whose ghosts and ramp sampling are not corrected; "
                "expect a copy of the object half a field away, and distortion along the readout.",
            )
        )
    elif alternates and len(readouts.with_role(Role.PHASE_CORRECTION)):
        cautions.append(
            make_warning(
                "phase-correction-unused",
                "The lines alternate in direction and the file's phase-correction readouts are not used; "
                "expect ghosts along the phase axis.",
            )
        )
    if encoding.slices_at_once > 1:
        cautions.append(
            make_warning(
                "simultaneous-slices",
                f"{encoding.slices_at_once} slices were excited at once and are not separated, so each image "
                "shows them on top of each other.",
            )
        )
    return cautions
