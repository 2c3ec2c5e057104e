"""Whether angles are degrees or radians."""

import numpy as np

from ...algorithms.core import Diagnostic, Notes, make_note

_GOLDEN = (np.sqrt(5) - 1) / 2
_GOLDEN_STEPS = np.array([_GOLDEN / 2, (1 - _GOLDEN) / 2, _GOLDEN, 1 - _GOLDEN])  # in turns
_FEW_RADIANS = 4.1 * np.pi
_MANY_DEGREES = 1080
_FEWEST_STEPS = 7  # a turn of no more is no scan
_WHOLE = 2e-3  # steps, by which the rounding of stored angles may leave a turn open


def convert_to_radians(angles: np.ndarray, stated: str, override: str, notes: Notes) -> np.ndarray:
    """Convert by the unit that the user gives, else by the one that the file states, else by span and steps."""
    unit = stated.strip().lower() if override == "auto" else override
    if not is_angle_unit(unit):
        finite = angles[np.isfinite(angles)] if np.isfinite(angles).any() else np.zeros(1)
        unit, is_sure = _infer_unit(finite)
        note = (
            f"The angles run from {finite.min():.5g} to {finite.max():.5g} and state no unit, so they were read "
            f"as {unit}{', which is a guess' * (not is_sure)}; the angle unit overrides this."
        )
        notes.append(Diagnostic(note, "angles-unit-inferred", "note" if is_sure else "warning"))
    return angles if unit.startswith("rad") else np.radians(angles)


def is_angle_unit(spelling: str) -> bool:
    return spelling.strip().lower().startswith(("deg", "rad", "°"))


def _infer_unit(angles: np.ndarray) -> tuple[str, bool]:
    """Return the unit, and whether the other one is out of the question."""
    distinct = np.unique(angles)
    span, is_small = float(np.ptp(angles)), np.abs(angles).max() <= _FEW_RADIANS
    if len(distinct) < 4:
        return "radians" if is_small else "degrees", True
    step = span / round(span / np.median(np.diff(distinct)))
    if span <= _FEW_RADIANS:
        if np.allclose(distinct, distinct.round()):
            return "degrees", False
        half_turns = (span + step / 2) / np.pi
        is_whole = half_turns > 0.5 and abs(half_turns - round(half_turns)) * np.pi < 0.6 * step
        if is_small or (is_whole and not _is_divisor(step, 360)):
            return "radians", True
        return "degrees" if _is_divisor(step, 360) else "radians", False
    if np.isclose(step, 2 * np.pi * _GOLDEN_STEPS, rtol=1e-4).any():
        return "radians", True
    if _is_divisor(step, 360) or np.isclose(step, 360 * _GOLDEN_STEPS, rtol=1e-4).any():
        return "degrees", True
    is_usual = any(abs(span - degrees) < 2 * step for degrees in (180, 360))
    if _is_divisor(step, 2 * np.pi) and not is_usual:
        return "radians", False
    return "degrees", span <= _MANY_DEGREES


def _is_divisor(step: float, turn: float) -> bool:
    """Tell whether a whole number of steps, and enough for a scan, make a turn."""
    return turn / step > _FEWEST_STEPS and abs(turn / step - round(turn / step)) < _WHOLE


def make_angle_source_note(name: str) -> Diagnostic:
    return make_note("angles-source", f"The angles are those of {name}.", subject=name)
