"""What a case gave, as plain values that need neither side's classes to be read again."""

import json
from dataclasses import dataclass, field

import numpy as np

# The documented attributes of results, prepared scans, images, measurements and recipes.
_VALUES = (
    *("image", "maps", "values", "lines", "offset", "angle", "data", "layout", "axes", "affine", "direction"),
    *("name", "step", "origin", "unit", "recipe", "operation", "projections", "angles", "flat", "dark"),
    *("samples", "trajectory", "weights", "sensitivities", "noise", "field_of_view"),
    *("points", "features", "coordinates", "geographic"),
)
_OPTIONS = ("parameters", "preparation", "options", "scores")


@dataclass
class Outcome:
    """`status` is done, refused or failed. `values` must be on both sides, and `options` need not."""

    status: str = "done"
    message: str = ""
    values: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    @property
    def warns(self):
        return any(value for label, value in self.values.items() if label.rpartition(".")[2] == "warns")


def record(returned):
    """Flatten arrays, numbers, texts and public objects, or dictionaries and lists of them."""
    outcome = Outcome()
    _add(outcome, "", returned)
    return outcome


def _add(outcome, label, value):
    if value is None:
        return
    if isinstance(value, bool | int | float | str | np.generic):
        outcome.values[label or "value"] = _make_plain(value)
    elif isinstance(value, dict):
        for name, part in value.items():
            _add(outcome, _join(label, name), part)
    elif isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        _add(outcome, label, dict(enumerate(value)))
    elif hasattr(value, "dtype"):
        outcome.values[label or "array"] = np.array(value[...])
    else:
        _add_attributes(outcome, label, value)


def _add_attributes(outcome, label, value):
    names = [name for name in _VALUES + _OPTIONS if hasattr(value, name)]
    if not names:
        raise TypeError(f"{label} is a {type(value).__name__}, of which nothing would be compared.")
    for name in names:
        if name in _VALUES:
            _add(outcome, _join(label, name), getattr(value, name))
            continue
        for option, chosen in (getattr(value, name) or {}).items():
            if option != "seconds":
                outcome.options[_join(label, f"{name}.{option}")] = _make_plain(chosen)
    if hasattr(value, "operation") and hasattr(value, "warnings"):  # a recipe, which has them since format 3
        outcome.options[_join(label, "warns")] = bool(value.warnings)
    elif hasattr(value, "warnings"):
        outcome.values[_join(label, "warns")] = bool(value.warnings)


def _join(label, name):
    return f"{label}.{name}" if label else str(name)


def _make_plain(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))
