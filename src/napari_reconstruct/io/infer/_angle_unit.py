"""Inference of whether angles are in degrees or radians, from their span and their step."""

import numpy as np

from ...algorithms.core import Diagnostic, Notes, make_note
from ._constants import (
    GOLDEN_STEP_TOLERANCE,
    HALF_TURN_TOLERANCE,
    MAX_CERTAIN_DEGREE_SPAN,
    MAX_RADIAN_SPAN,
    MIN_STEPS_PER_TURN,
    TURN_CLOSURE_TOLERANCE,
)

_GOLDEN = (np.sqrt(5) - 1) / 2
_GOLDEN_STEPS = np.array([_GOLDEN / 2, (1 - _GOLDEN) / 2, _GOLDEN, 1 - _GOLDEN])  # in turns


def convert_to_radians(angles: np.ndarray, stated: str, override: str, notes: Notes) -> np.ndarray:
    """Convert by the user's unit `override`, else by the file's unit `stated`, else by the inferred one.

    An inferred unit gets a note, which is a warning if the other unit is plausible too.
    """
    unit = stated.strip().lower() if override == "auto" else override
    if not is_angle_unit(unit):
        finite = angles[np.isfinite(angles)] if np.isfinite(angles).any() else np.zeros(1)
        unit, is_certain = _infer_unit(finite)
        text = (
            f"The angles run from {finite.min():.5g} to {finite.max():.5g} and state no unit, so they were read "
            f"as {unit}"
        )
        if is_certain:
            notes.note("angles-unit-inferred", f"{text}; the angle unit overrides this.")
        else:
            notes.warn(
                "angles-unit-inferred",
                f"{text}, which is a guess. The wrong unit smears the whole image; set the angle unit.",
            )
    return angles if unit.startswith("rad") else np.radians(angles)


def is_angle_unit(spelling: str) -> bool:
    return spelling.strip().lower().startswith(("deg", "rad", "°"))


def _infer_unit(angles: np.ndarray) -> tuple[str, bool]:
    """Return "degrees" or "radians", and whether the other unit is out of the question.

    Angles that span up to about 4 pi are radians, wherever they start, and others are degrees. The step can
    overrule that, since people choose round ones: whole degrees, a divisor of a turn, or a golden angle.
    """
    distinct = np.unique(angles)
    span = float(np.ptp(angles))
    is_small = np.abs(angles).max() <= MAX_RADIAN_SPAN
    if len(distinct) < 4:  # too few for a typical step
        return "radians" if is_small else "degrees", True
    step = span / round(span / np.median(np.diff(distinct)))

    if span <= MAX_RADIAN_SPAN:
        if np.allclose(distinct, distinct.round()):
            return "degrees", False
        half_turns = (span + step / 2) / np.pi
        excess = abs(half_turns - round(half_turns)) * np.pi
        is_whole_half_turns = half_turns > 0.5 and excess < HALF_TURN_TOLERANCE * step
        if is_small or (is_whole_half_turns and not _is_divisor(step, 360)):
            return "radians", True
        return "degrees" if _is_divisor(step, 360) else "radians", False

    if _is_golden(step, 2 * np.pi):
        return "radians", True
    if _is_divisor(step, 360) or _is_golden(step, 360):
        return "degrees", True
    is_usual_range = any(abs(span - degrees) < 2 * step for degrees in (180, 360))
    if _is_divisor(step, 2 * np.pi) and not is_usual_range:
        return "radians", False
    return "degrees", span <= MAX_CERTAIN_DEGREE_SPAN


def _is_golden(step: float, turn: float) -> bool:
    return bool(np.isclose(step, turn * _GOLDEN_STEPS, rtol=GOLDEN_STEP_TOLERANCE).any())


def _is_divisor(step: float, turn: float) -> bool:
    """Tell whether a whole number of steps, and enough for a scan, make a turn."""
    return turn / step > MIN_STEPS_PER_TURN and abs(turn / step - round(turn / step)) < TURN_CLOSURE_TOLERANCE


def make_angle_source_note(name: str) -> Diagnostic:
    """Return the note that names the file or array from which the angles came."""
    return make_note("angles-source", f"The angles are those of {name}.", subject=name)
