"""From a scanner's raw scan to line integrals and their lines."""

import math
from dataclasses import asdict
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import (
    Diagnostic,
    Option,
    check_options,
    is_warning,
    options_in,
    require_memory,
    subprogress,
    to_json_types,
)
from ..geometry._lines import ConeBeam, Lines
from ._options import Preparation


class PreparedScan(NamedTuple):
    """The inputs of `reconstruct_ct`, the options that give them again, and what the user should know."""

    values: np.ndarray
    lines: Lines | ConeBeam
    parameters: dict[str, Any]
    notes: tuple[Diagnostic, ...]

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Those of the notes that mean "do not believe this yet"."""
        return tuple(note for note in self.notes if is_warning(note))


@check_options
def prepare_scan(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    center: Annotated[
        float | None,
        Option(
            "The center of rotation: the detector column of the axis, from 0. It may be fractional.",
            unit="pixels",
        ),
    ] = None,
    signal: Annotated[
        Literal["auto", "counts", "attenuation"],
        Option("Whether the sinogram holds detector counts, or their negative logarithm.", advanced=True),
    ] = "auto",
    open_beam: Annotated[
        float | None,
        Option(
            "The counts of a ray that misses the object, for scans without a flat field.",
            above=0,
            advanced=True,
            unit="counts",
        ),
    ] = None,
    stripes: Annotated[
        bool | None,
        Option(
            "Remove ring artifacts, by evening out the detector pixels. By default this is done for counts.",
            advanced=True,
            label="Remove stripes",
        ),
    ] = None,
    pitch: Annotated[
        float,
        Option(
            "The distance between detector pixels. It sets the unit of length.",
            above=0,
            advanced=True,
            unit="length",
        ),
    ] = 1.0,
    source_to_axis: Annotated[
        float | None,
        Option(
            "For a fan or cone beam: from the source to the rotation axis.",
            above=0,
            advanced=True,
            unset="parallel",
            unit="length",
        ),
    ] = None,
    source_to_detector: Annotated[
        float | None,
        Option(
            "For a fan or cone beam: from the source to the detector.",
            above=0,
            advanced=True,
            unset="parallel",
            unit="length",
        ),
    ] = None,
    curved: Annotated[bool, Option("The detector is an arc about the source.", advanced=True)] = False,
    clockwise: Annotated[
        bool | None,
        Option(
            "The angles count clockwise. The wrong direction mirrors a parallel scan's image, which the data cannot "
            "tell, and blurs a fan beam's, which they can.",
            advanced=True,
        ),
    ] = None,
    separate_fans: Annotated[
        bool | None,
        Option(
            "Each row of a stack with source distances is a fan of its own, and not part of one cone beam. By default "
            "the model that fits the rows is taken.",
            advanced=True,
        ),
    ] = None,
    center_row: Annotated[
        float | None,
        Option(
            "The detector row in the plane of a cone beam's source, at which center holds.",
            advanced=True,
            unset="middle",
            unit="rows",
        ),
    ] = None,
    tilt: Annotated[
        float | None,
        Option(
            "How far the rotation axis leans on the detector, towards later columns in later rows.",
            minimum=-0.7,
            maximum=0.7,
            angle=True,
            advanced=True,
        ),
    ] = None,
    shear: Annotated[
        float | None,
        Option(
            "The pixels by which the axis moves from row to row without a tilt, as where rows were skipped.",
            advanced=True,
            unit="pixels per row",
        ),
    ] = None,
    binning: Annotated[
        int,
        Option(
            "For a quick look: bin so many pixels, and as many rows. Other options still count unbinned ones.",
            minimum=1,
            advanced=True,
        ),
    ] = 1,
    layers: Annotated[
        bool,
        Option(
            "When removing stripes, keep what the data show to be the object: features that are concentric with "
            "the rotation axis, and sharp edges.",
            advanced=True,
            label="Keep concentric features",
            alias="keep_concentric",
        ),
    ] = True,
    zingers: Annotated[
        bool, Option("Leave out single rays that are far too bright.", advanced=True, label="Remove zingers")
    ] = True,
    blank_views: Annotated[
        bool,
        Option(
            "Leave out views that lack the beam or the object, and the detector's ends if they lie in shadow.",
            advanced=True,
            label="Drop blank views",
        ),
    ] = True,
    drift: Annotated[
        bool | None,
        Option(
            "Correct a beam whose intensity changes from view to view.", advanced=True, label="Remove drift"
        ),
    ] = None,
    hardening: Annotated[
        float,
        Option(
            "Against beam hardening: attenuation p becomes p + hardening * p^2.", minimum=0, advanced=True
        ),
    ] = 0.0,
    paganin: Annotated[
        float,
        Option(
            "The length of Paganin's phase retrieval, in detector pixels: the root of wavelength * distance * delta / "
            "(4 pi beta), over the pitch.",
            minimum=0,
            maximum=1000,
            advanced=True,
            unit="pixels",
        ),
    ] = 0.0,
) -> PreparedScan:
    """Correct a raw scan and work out its geometry. Every choice draws on all rows that show the object.

    Parameters
    ----------
    sinogram : array_like, shape (views, detectors) or (views, rows, detectors)
        Counts or attenuation; see `signal`.
    angles : array_like
        The angle of each view, in radians.
    flat, dark : array_like, optional
        As for `attenuation`.
    mask : array_like, optional
        True for rays to leave out. They become NaN, and have no part in any choice.

    Returns
    -------
    values : ndarray
        Line integrals, for `reconstruct_ct`. Those of a cone beam keep their shape; others become
        a stack of sinograms, (rows, views, detectors).
    lines : Lines or ConeBeam
        Their geometry. Projections with source distances get a `ConeBeam`, unless they are `separate_fans`.
    parameters : dict
        Every option, automatic ones resolved. Passing them back gives the same values and lines.
    notes : tuple of Diagnostic
        What was inferred and corrected. The four come as a named tuple, which also has `warnings`.

    References
    ----------
    `stripes` follows [1]_, and `paganin` [2]_. All steps are described under "Raw scans" in docs/methods.md.

    .. [1] N. T. Vo, R. C. Atwood, M. Drakopoulos, "Superior techniques for eliminating ring artifacts in
       X-ray micro-tomography", Optics Express 26(22), 2018. :doi:`10.1364/OE.26.028396`
    .. [2] D. Paganin and others, "Simultaneous phase and amplitude extraction from a single defocused image
       of a homogeneous object", Journal of Microscopy 206, 2002. :doi:`10.1046/j.1365-2818.2002.01010.x`

    Examples
    --------
    >>> from napari_reconstruct.algorithms import Lines
    >>> angles = np.radians(np.arange(0, 180, 2))
    >>> lines = Lines.parallel(angles, 64, center=29.5)
    >>> blob = np.exp(-((lines.offset - 9 * np.cos(lines.angle)) ** 2) / 20)
    >>> scan = prepare_scan(5000 * np.exp(-blob), angles, flat=5000)
    >>> round(scan.parameters["center"], 1), scan.values.shape
    (29.5, (90, 64))
    """
    options = Preparation(**options_in(prepare_scan, locals()))
    from ._corrected import CorrectedScan
    from ._estimate_corrections import estimate_corrections
    from ._raw import RawScan

    raw = RawScan.of(sinogram, angles, flat, dark, mask, binning)
    require_memory(16.0 * math.prod(raw.shape), "Correcting the whole scan", "use `binning`, or the command")
    scan, notes = estimate_corrections(CorrectedScan.unexamined(raw, options), subprogress(None))
    values = scan.rows(0, scan.shape[1])
    if not scan.is_cone:
        values = values[:, 0] if raw.is_sinogram else values.swapaxes(0, 1)
    return PreparedScan(values, scan.geometry(), to_json_types(asdict(scan.options)), tuple(notes))
