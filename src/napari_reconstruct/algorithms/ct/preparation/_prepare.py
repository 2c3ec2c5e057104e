"""From a scanner's raw sinogram to line integrals and their lines."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core import Caution, InputError, Option, as_numbers, checked, float_type, missing, options_in, plain
from ..geometry._angles import Turn, check_angles
from ..geometry._lines import Lines, values_on
from ._center import find_center, mirror_axis
from ._counts import attenuation


class PreparedScan(NamedTuple):
    """The inputs of `reconstruct_ct`, the options that give them again, and what the user should know."""

    values: np.ndarray
    lines: Lines
    parameters: dict[str, Any]
    notes: tuple[str, ...]


@checked
def prepare_scan(
    sinogram: ArrayLike,
    angles: ArrayLike,
    *,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    center: Annotated[
        float | None, Option("The detector cell on which the rotation axis falls, counted from 0.")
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
        ),
    ] = None,
    stripes: Annotated[
        bool | None,
        Option(
            "Even out the detector cells, against rings. By default this is done for counts.",
            advanced=True,
            label="Remove stripes",
        ),
    ] = None,
    pitch: Annotated[
        float,
        Option("The distance between detector cells. It sets the unit of length.", above=0, advanced=True),
    ] = 1.0,
    source_to_axis: Annotated[
        float | None,
        Option(
            "For a fan beam: from the source to the rotation axis.", above=0, advanced=True, unset="parallel"
        ),
    ] = None,
    source_to_detector: Annotated[
        float | None,
        Option("For a fan beam: from the source to the detector.", above=0, advanced=True, unset="parallel"),
    ] = None,
    curved: Annotated[bool, Option("The detector is an arc about the source.", advanced=True)] = False,
    clockwise: Annotated[
        bool | None,
        Option(
            "The angles count clockwise. The wrong sense mirrors a parallel scan's image, which the data cannot "
            "tell, and blurs a fan beam's, which they can.",
            advanced=True,
        ),
    ] = None,
) -> PreparedScan:
    """Correct one raw sinogram and work out its geometry.

    Parameters
    ----------
    sinogram : array_like, shape (views, detectors)
    angles : array_like
        The angle of each view, in radians.
    flat, dark : array_like, optional
        As for `attenuation`.
    mask : array_like, optional
        True for rays to leave out. They become NaN, and have no part in any choice.

    Returns
    -------
    values, lines, parameters, notes
        A named tuple. Pass the first two to `reconstruct_ct`.
    """
    chosen = options_in(prepare_scan, locals())
    from .._survey import seems_transposed
    from ._stripes import without_stripes

    rows, views = as_numbers(sinogram, "the sinogram"), Lines.parallel(angles, 1).angle[:, 0]
    if rows.ndim != 2:
        raise InputError(f"The sinogram has shape {rows.shape}; give one row for each view.")
    if len(rows) != views.size:
        if rows.shape[1] == views.size:
            values_on(Lines.parallel(views, len(rows)), rows)
        raise InputError(
            f"The sinogram has {len(rows)} views but there are {views.size} angles; give one for each."
        )
    if (source_to_axis is None) != (source_to_detector is None):
        raise InputError(
            "A fan beam needs both source_to_axis and source_to_detector; give the other one too."
        )
    check_angles(views)
    values = np.where(missing(rows, mask), np.nan, rows).astype(float_type(rows.dtype))
    if np.isnan(values).all():
        raise InputError("Every ray is masked or NaN; leave some rays unmasked.")

    notes: list[str] = []
    if signal == "auto":
        if flat is None and seems_transposed(values):
            raise InputError(
                "The sinogram seems to have its views along the columns; transpose it, or set signal if it is right."
            )
        are_counts = flat is not None or open_beam is not None or _falls_inside(values)
        chosen["signal"] = "counts" if are_counts else "attenuation"
        if are_counts and flat is None:
            notes.append(
                "The sinogram is darker inside the object, so it was read as counts; signal overrides this."
            )
    if chosen["signal"] == "counts":
        if flat is None and open_beam is None:
            chosen["open_beam"] = _open_beam(values)
            notes.append(
                f"There is no flat field, so the open beam was taken as {chosen['open_beam']:.5g} counts."
            )
            if not _ends_in_air(values):
                notes.append(
                    Caution(
                        "Neither end of the detector is level, as the open beam would be, so the object is too wide to "
                        "tell counts from attenuation; give signal, and for counts a flat field or open_beam."
                    )
                )
        before = np.isnan(values).sum()
        values = attenuation(values, chosen["open_beam"] if flat is None else flat, dark)
        if np.isnan(values).all():
            raise InputError("No ray has counts above the dark field; check the flat and dark fields.")
        if lost := int(np.isnan(values).sum() - before):
            notes.append(f"{lost:,} rays had no counts above the dark field and were left out.")
    if stripes is None:
        chosen["stripes"] = chosen["signal"] == "counts"
    if chosen["stripes"]:
        values = without_stripes(values)

    if center is None:
        chosen["center"] = round(_axis(values, views, source_to_axis is None, notes), 2)
    if clockwise is None:
        chosen["clockwise"] = source_to_axis is not None and _runs_clockwise(values, views, chosen)
        if chosen["clockwise"]:
            notes.append(
                "Opposite rays agree only if the angles count clockwise, so they were read that way."
            )
    return PreparedScan(values, _lines(views, rows.shape[1], chosen), plain(chosen), tuple(notes))


def _lines(views: np.ndarray, cells: int, chosen: dict[str, Any]) -> Lines:
    views = -views if chosen["clockwise"] else views
    if chosen["source_to_axis"] is None:
        return Lines.parallel(views, cells, pitch=chosen["pitch"], center=chosen["center"])
    return Lines.fan(views, cells, **options_in(Lines.fan, chosen), curved=chosen["curved"])


def _profile(values: np.ndarray) -> np.ndarray:
    """Return the mean over the views of each cell that has any value."""
    return np.nanmean(values[:, ~np.isnan(values).all(axis=0)], axis=0)


def _falls_inside(values: np.ndarray) -> bool:
    profile = _profile(values)
    rim = max(1, profile.size // 25)
    ends, middle = (np.median(profile[:rim]), np.median(profile[-rim:])), np.mean(profile)
    # With the axis far off the middle one end lies inside the object. Counts never come near zero there.
    return bool(
        min(ends) > 0.02 * profile.max() and (min(ends) > middle or max(ends) > 0.97 * profile.max() > middle)
    )


def _ends_in_air(values: np.ndarray) -> bool:
    profile = _profile(values)
    rim = max(2, profile.size // 25)
    if profile.size < 6 * rim:
        return True
    slopes = [abs(np.median(end[:rim]) - np.median(end[rim : 2 * rim])) for end in (profile, profile[::-1])]
    return bool(min(slopes) <= 0.06 * np.ptp(profile) + 2 * np.median(np.abs(np.diff(profile, 2))))


def _open_beam(values: np.ndarray) -> float:
    rim = max(1, values.shape[1] // 25)
    ends = [np.nanmedian(end) for end in (values[:, :rim], values[:, -rim:]) if not np.isnan(end).all()]
    level = float(max(ends, default=np.nanmax(values)))
    if level <= 0:
        raise InputError(
            "The detector's edges have no counts; give a flat field, or set signal to attenuation."
        )
    return float(f"{level:.5g}")


def _axis(values: np.ndarray, views: np.ndarray, is_parallel: bool, notes: list[str]) -> float:
    middle = (values.shape[1] - 1) / 2
    turn = Turn.of(views, 2 * np.pi)
    try:
        if is_parallel:
            return find_center(values, views)
        if not turn.is_wedge.any():  # over a full turn, each ray of a fan has its twin across the axis
            profile = np.nansum(values * turn.weights()[:, np.newaxis], axis=0, keepdims=True)
            return mirror_axis(profile, profile) if np.ptp(profile) > 0 else middle
    except InputError:
        pass
    notes.append(
        "These views do not reveal the rotation axis, so the detector's middle was taken; center overrides it."
    )
    return middle


def _runs_clockwise(values: np.ndarray, views: np.ndarray, chosen: dict[str, Any]) -> bool:
    from ..geometry._gaps import fill_gaps
    from ..geometry._layout import Layout, rebin

    layouts = [
        Layout.of(_lines(views, values.shape[1], chosen | {"clockwise": sense})) for sense in (False, True)
    ]
    mismatches = [rebin(*fill_gaps(layout, values)).mismatch for layout in layouts if layout is not None]
    return bool(mismatches) and mismatches[1] < 0.7 * mismatches[0]
