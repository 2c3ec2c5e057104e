"""The arrays of a file of no known layout, and the parts of a scan that their names and values suggest."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError
from .._files import MissingPartError
from .._hdf5 import entries_in, lazy_dataset, member, unit_of
from ._angle_unit import is_angle_unit
from ._folder import role_of, words_of

_LONGEST_LIST = 10**7
_ANGLES = re.compile(r"angle|theta|omega|tilt|(?<![a-z])(ang|angs|phi|rot|rotation|deg|degrees)(?![a-z])")
_SCATTERING = re.compile(r"(two|2).?theta|polar|azimuth|flip")
_COUNTERS = re.compile(r"time|index|number|count|current|energy|(?<![a-z])(id|idx|uid|x|y|z|xp)(?![a-z])")
_ONE_WAY = 8  # steps forward for each one back, at least, in a list that runs steadily
_WIDEST_SPAN = 730  # of an unnamed list of angles: a little over two turns in degrees

_CLEAR = 4  # times less change, for the content to tell how an array lies
_SAMPLED = 9  # views


@dataclass(frozen=True, eq=False)
class Candidate:
    """An array or an HDF5 dataset, with every name under which its file has it."""

    names: list[str]
    stored: Any

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape or ())

    @property
    def unit(self) -> str:
        return unit_of(self.stored) if hasattr(self.stored, "attrs") else ""

    @property
    def is_list(self) -> bool:
        return sum(n > 1 for n in self.shape) == 1 and self.stored.size <= _LONGEST_LIST

    @property
    def is_image(self) -> bool:
        return sum(n > 1 for n in self.shape) in (2, 3)

    @cached_property
    def array(self) -> Any:
        return lazy_dataset(self.stored) if hasattr(self.stored, "attrs") else self.stored

    @cached_property
    def values(self) -> np.ndarray:
        return np.asarray(self.array, float).ravel()

    @property
    def labels(self) -> list[str]:
        """The last part of each name, with its group's where the part alone says nothing."""
        return [re.findall(r"[^/.]*(?:[/.](?:data|value|values))?$", name)[0] for name in self.names]

    @property
    def field(self) -> str | None:
        """Whether it is named as a flat or a dark field."""
        if self.is_called(r"corr|norm|sino|proj"):
            return None
        return next(filter(None, (role_of(words_of(Path(label))) for label in self.labels)), None)

    @property
    def is_named_as_angles(self) -> bool:
        return (self.is_called(_ANGLES) or is_angle_unit(self.unit)) and not self.is_called(_SCATTERING)

    def is_called(self, pattern: str | re.Pattern[str]) -> bool:
        return any(re.search(pattern, label.lower()) for label in self.labels)

    def could_be_angles(self) -> bool:
        if not self.is_list or (self.is_called(_COUNTERS) and not self.is_named_as_angles):
            return False
        if self.is_named_as_angles:
            return len(np.unique(self.values)) > 1
        steps = np.diff(self.values)
        rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))  # the stage rests for flats and darks
        is_steady = max(rises, falls) > max(len(steps) / 2, _ONE_WAY * min(rises, falls))
        return bool(
            is_steady
            and not self.unit
            and 1 < np.ptp(self.values) < _WIDEST_SPAN
            and not self.is_called(_SCATTERING)
        )

    def spans_half_turns(self) -> bool:
        span = np.ptp(self.values)
        return any(
            abs(span / turn - 1) < 1.5 / len(self.values) + 0.01 for turn in (np.pi, 2 * np.pi, 180, 360)
        )

    def could_be_keys(self) -> bool:
        return self.is_list and bool(
            np.isin(self.values, (-1, 0, 1, 2, 3)).all() and (self.values == 0).any()
        )


def candidates_in(file: Any) -> tuple[list[Candidate], list[MissingPartError]]:
    """Return an HDF5 file's arrays of real numbers, and the errors of its links to frames that are missing."""
    import h5py

    found: dict[Any, list[str]] = {}
    missing = []
    for group, name in entries_in(file):
        try:
            item = member(group, name)
        except InputError as error:  # beamlines link much that a scan does not need
            if isinstance(error, MissingPartError) and re.search("data|proj", name):
                missing.append(error)
            continue
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf":
            found.setdefault(item, []).append(f"{group.name}/{name}".lstrip("/"))
    return [Candidate(names, dataset) for dataset, names in found.items()], missing


def named(candidates: list[Candidate], name: str | None) -> list[Candidate]:
    """Return those with that name, or else those whose name ends so."""
    if not name:
        return []
    name = name.strip("/")
    return [c for c in candidates if name in c.names] or [
        c for c in candidates if any(own.endswith(("/" + name, "." + name)) for own in c.names)
    ]


def drift(array: Any, views: int, cells: int) -> float:
    """Return how much the mean along the axis `cells` changes from view to view. Rotation alone keeps it."""
    numbers = np.unique(np.linspace(0, array.shape[views] - 1, _SAMPLED).astype(int))
    frames = (np.asarray(array[(slice(None),) * views + (int(number),)], float) for number in numbers)
    means = [np.nan_to_num(frame, posinf=0, neginf=0).mean(axis=cells - (cells > views)) for frame in frames]
    return float(np.std(means, axis=0).mean())


def is_clearly_less(drift: float, other: float) -> bool:
    return _CLEAR * drift < other
