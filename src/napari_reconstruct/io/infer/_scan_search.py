"""Finding a scan among named arrays: by the user's word, then by shape and content, and by name in a tie."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes
from .._arrays import entries_in, lazy_dataset, member, unit_of
from .._files import MissingPartError, ambiguous
from .._lazy import loaded_if_small, transpose_lazily
from .._measurements import Picks, Scan, mean_frame, sorted_by_key
from ._angle_unit import convert_to_radians, is_angle_unit, make_angle_source_note
from ._folder import infer_field_role, split_words

_MAX_VECTOR_LENGTH = 10**7
_ANGLES = re.compile(r"angle|theta|omega|tilt|(?<![a-z])(ang|angs|phi|rot|rotation|deg|degrees)(?![a-z])")
_SCATTERING = re.compile(r"(two|2).?theta|polar|azimuth|flip")
_COUNTERS = re.compile(r"time|index|number|count|current|energy|(?<![a-z])(id|idx|uid|x|y|z|xp)(?![a-z])")
_ONE_WAY = 8  # steps forward for each one back, at least, in a list that runs steadily
_WIDEST_SPAN = 730  # of an unnamed list of angles: a little over two turns in degrees

_CLEAR = 4  # times less change, for the content to tell how an array lies
_SAMPLED = 9  # views

_PROJECTIONS = r"sino|proj|radiog"
_OBJECTS = r"recon|phantom|truth|mask|volume|label|fbp"
_DISTANCES = r"^(dso|dsd|sod|sdd)$|(source|src).*(dist|origin|detector|object|axis)|dist.*source"
_TIME_AFFIXES = r"\d|pre|post|before|after|start|end|[\W_]"
_FEWEST_CELLS = 4
_MAX_LISTED = 8  # arrays in a message
_RESTING = 0.005  # of the widest list's span; an angle that moves less belongs to another motor
# A flat field is brighter than a view on the whole, and about as bright as its air.
_FLAT_OVER_MEAN, _FLAT_OVER_PEAK = 1.02, 2
# A dark field is far below a view on the whole, and hardly above its darkest ray.
_DARK_OVER_MEAN, _DARK_OVER_LEAST = 0.3, 1.2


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
        return sum(n > 1 for n in self.shape) == 1 and self.stored.size <= _MAX_VECTOR_LENGTH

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
        return next(filter(None, (infer_field_role(split_words(Path(label))) for label in self.labels)), None)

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


def list_candidates(file: Any) -> tuple[list[Candidate], list[MissingPartError]]:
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


def select_by_name(candidates: list[Candidate], name: str | None) -> list[Candidate]:
    """Return those with that name, or else those whose name ends so."""
    if not name:
        return []
    name = name.strip("/")
    return [c for c in candidates if name in c.names] or [
        c for c in candidates if any(own.endswith(("/" + name, "." + name)) for own in c.names)
    ]


def measure_drift(array: Any, views: int, cells: int) -> float:
    """Return how much the mean along the axis `cells` changes from view to view. Rotation alone keeps it."""
    numbers = np.unique(np.linspace(0, array.shape[views] - 1, _SAMPLED).astype(int))
    frames = (np.asarray(array[(slice(None),) * views + (int(number),)], float) for number in numbers)
    means = [np.nan_to_num(frame, posinf=0, neginf=0).mean(axis=cells - (cells > views)) for frame in frames]
    return float(np.std(means, axis=0).mean())


def is_clearly_less(drift: float, other: float) -> bool:
    return _CLEAR * drift < other


def suggests_scan(candidates: list[Candidate]) -> bool:
    """Tell whether the names speak of a scan, so that the file may be opened as one unasked."""
    lengths = {
        c.stored.size for c in candidates if c.is_list and c.is_named_as_angles and c.could_be_angles()
    }
    return any(
        c.is_image and lengths & set(c.shape) and (len(_squeeze_shape(c)) == 3 or c.is_called(_PROJECTIONS))
        for c in candidates
    )


class ScanSearch:
    """One file's arrays. MATLAB's have their axes in other orders than those of HDF5."""

    def __init__(self, source: str, candidates: list[Candidate], picks: Picks, is_matlab: bool) -> None:
        self._source, self._candidates, self._picks, self._is_matlab = source, candidates, picks, is_matlab
        self._notes = Notes()

    def scan(self) -> Scan:
        frames, keys, listed = self._parts()
        counted = keys or listed
        order = self._order(frames, counted.stored.size if counted else 0, is_mixed=bool(keys))
        projections, flat, dark = transpose_lazily(frames.array, order), None, None
        angles = (
            convert_to_radians(listed.values, listed.unit, self._picks.angle_unit, self._notes)
            if listed
            else None
        )
        if keys:
            projections, angles, flat, dark = sorted_by_key(self._source, projections, keys.values, angles)
            self._notes.note("frames-sorted", f"The frames were sorted by the keys {keys.name}.")
        others = [c for c in self._candidates if c not in (frames, keys, listed)]
        flat, dark = (
            field
            if field is not None and not getattr(self._picks, role)
            else self._field(role, others, order, projections)
            for role, field in (("flat", flat), ("dark", dark))
        )
        self._warn_of_distances(others)
        return Scan(loaded_if_small(projections), angles, flat, dark, notes=tuple(self._notes))

    def _parts(self) -> tuple[Candidate, Candidate | None, Candidate | None]:
        """Return the arrays of the frames, their keys and their angles."""
        given = self._picks.angles
        if given and ":" not in given and not Path(given).is_file():
            lists = self._picked("angles", lambda c: c.is_list)
        else:
            lists, given = [c for c in self._candidates if c.could_be_angles()], None
        frames = self._projections({c.stored.size for c in lists})
        keys = self._keys(frames)
        sizes = {*_squeeze_shape(frames), *([int(np.sum(keys.values == 0))] if keys else [])}
        fitting = [c for c in lists if c.stored.size in sizes]
        stray = [c for c in lists if given or (c.is_named_as_angles and not self._picks.angles)]
        if stray and not fitting:
            raise InputError(
                f"In {self._source}, {_describe_candidates(stray)} does not fit {_describe_candidates([frames])}; give other angles."
            )
        return frames, keys, self._angles(fitting, frames, given)

    def _warn_of_distances(self, others: list[Candidate]) -> None:
        if distance := next((c for c in others if c.stored.size == 1 and c.is_called(_DISTANCES)), None):
            warning = f"{distance.name} suggests a fan or a cone; if so, give both distances and the pitch."
            self._notes.warn("distances-unused", warning)

    def _picked(self, role: str, fits: Callable[[Candidate], bool]) -> list[Candidate]:
        name, fitting = getattr(self._picks, role), list(filter(fits, self._candidates))
        if name and not select_by_name(fitting, name):
            raise InputError(
                f"{self._source} has no array {name!r} that fits as {role}; choose among {_describe_candidates(fitting)}."
            )
        return select_by_name(fitting, name)

    def _one(self, role: str, fitting: list[Candidate], *preferred: Callable[[Candidate], Any]) -> Candidate:
        for is_preferred in preferred:
            fitting = list(filter(is_preferred, fitting)) or fitting
        if len(fitting) > 1:
            raise ambiguous(self._source, _describe_candidates(fitting), role)
        return fitting[0]

    def _projections(self, lengths: set[int]) -> Candidate:
        def fits(c: Candidate) -> bool:
            return c.is_image and sorted(c.shape)[-2] >= _FEWEST_CELLS

        fitting = self._picked("projections", lambda c: c.is_image) or [
            c
            for c in self._candidates
            if c.is_image and not c.field and (fits(c) or c.is_called(_PROJECTIONS))
        ]
        if not fitting:
            raise InputError(
                f"{self._source} has {_describe_candidates(self._candidates)}, but no sinogram or stack of projections; "
                "choose another file."
            )
        frames = self._one(
            "projections",
            fitting,
            lambda c: not c.is_called(_OBJECTS),
            lambda c: lengths & set(c.shape),
            lambda c: c.is_called(_PROJECTIONS),
            lambda c: len(_squeeze_shape(c)) == 3,
        )
        self._notes.note("array-chosen", f"Took {frames.name} as the projections.")
        return frames

    def _keys(self, frames: Candidate) -> Candidate | None:
        if self._picks.keys == "none":
            return None
        fitting = self._picked("keys", lambda c: c.is_list and c.stored.size in frames.shape) or [
            c
            for c in self._candidates
            if c.stored.size in _squeeze_shape(frames)
            and c.could_be_keys()
            and (c.is_called("key") or _is_confirmed_by_frames(c, frames))
        ]
        distinct = _drop_duplicates(fitting, frames, lambda values: 0)
        return (
            self._one("keys", distinct, lambda c: c.is_called("control"), lambda c: c.is_called("key"))
            if fitting
            else None
        )

    def _angles(self, fitting: list[Candidate], frames: Candidate, given: str | None) -> Candidate | None:
        if not fitting:
            return None
        fitting = [c for c in fitting if c.is_named_as_angles] or fitting
        # A stage's demanded, least, mean and greatest angles differ by less than a step.
        distinct = _drop_duplicates(fitting, frames, lambda values: 0.9 * np.ptp(values) / len(values))
        distinct = [c for c in distinct if c.is_named_as_angles or c.spans_half_turns()] or distinct
        if len(distinct) > 1 and self._picks.angles and not given:  # a range or a file takes their place
            return None
        wide = max(np.ptp(c.values) for c in distinct)
        listed = self._one("angles", distinct, lambda c: np.ptp(c.values) > _RESTING * wide)
        self._notes.append(make_angle_source_note(given or listed.name))
        if not (given or listed.is_named_as_angles or listed.spans_half_turns()):
            self._notes.warn(
                "angles-guessed", f"Only its length says that {listed.name} holds the angles; check that."
            )
        return listed

    def _order(self, frames: Candidate, views: int, is_mixed: bool) -> tuple[int, ...]:
        """Return the axes of the views, the rows and the cells: the usual ones, unless the values speak clearly."""
        axes = tuple(i for i, n in enumerate(frames.shape) if n > 1)
        array = transpose_lazily(frames.array, axes)
        orders = list(permutations(range(len(axes))))
        if len(axes) == 3:  # a stack of views or of sinograms; in MATLAB as imread and ASTRA give them
            usual = (
                [(0, 1, 2), (2, 0, 1), (1, 2, 0)] if self._is_matlab else [(0, 1, 2), (1, 0, 2), (2, 0, 1)]
            )
            orders = [*usual, *(order for order in orders if order not in usual and self._is_matlab)]
        orders = [order for order in orders if array.shape[order[0]] == views] or orders[:1]
        order = orders[0]
        if len(orders) > 1 and not is_mixed:  # flats and darks among the views hide how steady those are
            order = self._steadiest(frames, array, orders)
        if list(order) != sorted(order) or len(orders) > 1:
            words = ("views", *["rows"] * (len(axes) - 2), "cells")
            self._notes.note(
                "layout-inferred",
                f"Its axes were taken as ({', '.join(words[order.index(i)] for i in sorted(order))}).",
            )
        return tuple(axes[i] for i in order)

    def _steadiest(self, frames: Candidate, array: Any, orders: list[tuple[int, ...]]) -> tuple[int, ...]:
        drifts = {order: measure_drift(array, order[0], order[-1]) for order in orders}
        least, second, *_ = sorted(orders, key=drifts.__getitem__)
        # The rows of a tall object are as steady as views are, so values cannot tell those two apart.
        if is_clearly_less(drifts[least], drifts[second]) and (array.ndim == 2 or least[0] == orders[0][0]):
            return least
        if least != orders[0] or array.ndim == 2:
            self._notes.warn(
                "layout-ambiguous", f"The values of {frames.name} do not tell which axis is which."
            )
        return orders[0]

    def _field(self, role: str, others: list[Candidate], order: tuple[int, ...], projections: Any) -> Any:
        """Return the mean of the arrays that hold the flat or the dark field, or None."""
        if getattr(self._picks, role) == "none":
            return None
        frames = {
            c: array for c in others if (array := _as_frames(c, order, projections.shape[1:])) is not None
        }
        fitting = self._picked(role, frames.__contains__) or [c for c in frames if c.field == role]
        if not fitting:
            unnamed = [
                c for c in frames if not c.field and _infer_role_from_values(frames[c], projections) == role
            ]
            if unnamed and projections.dtype.kind in "iu":
                self._notes.warn(
                    "field-unused", f"{unnamed[0].name} looks like a {role} field; if so, name it as {role}."
                )
            return None
        if len({re.sub(_TIME_AFFIXES, "", c.labels[0].lower()) for c in fitting}) > 1:
            self._one(role, fitting)
        self._notes.note(
            "field-chosen", f"The {role} field is the mean of {' and '.join(c.name for c in fitting)}."
        )
        return mean_frame([frames[c] for c in fitting], projections.ndim - 1)


def _squeeze_shape(candidate: Candidate) -> list[int]:
    return [n for n in candidate.shape if n > 1]


def _describe_candidates(candidates: list[Candidate]) -> str:
    more = f" and {len(candidates) - _MAX_LISTED:,} more" * (len(candidates) > _MAX_LISTED)
    return ", ".join(f"{c.name} {c.shape}" for c in candidates[:_MAX_LISTED]) + more or "no arrays"


def _drop_duplicates(
    lists: list[Candidate], frames: Candidate, slack: Callable[[np.ndarray], float]
) -> list[Candidate]:
    """Of lists that agree, keep the one that lies nearest to the frames in the file."""

    def nearness(c: Candidate) -> tuple[bool, bool]:
        groups = {name.rpartition("/")[0] for name in frames.names}
        return not c.is_called("min|max|set|demand"), any(
            name.rpartition("/")[0] in groups for name in c.names
        )

    def agree(a: np.ndarray, b: np.ndarray) -> bool:
        return len(a) == len(b) and any(
            np.abs(a - b * scale).max() <= slack(a) for scale in (1, np.pi / 180, 180 / np.pi)
        )

    kept: list[Candidate] = []
    for candidate in sorted(lists, key=nearness, reverse=True):
        kept += [candidate] * (not any(agree(other.values, candidate.values) for other in kept))
    return kept


def _is_confirmed_by_frames(keys: Candidate, frames: Candidate) -> bool:
    """Tell whether the frames that the keys mark as flats and darks look like such."""
    before = (slice(None),) * frames.shape.index(len(keys.values))
    first = {
        int(key): frames.array[(*before, int(np.argmax(keys.values == key)))]
        for key in np.unique(keys.values)
    }
    roles = {key: role for key, role in ((1, "flat"), (2, "dark")) if key in first}
    return bool(roles) and all(
        _infer_role_from_values(first[key][np.newaxis], first[0][np.newaxis]) == role
        for key, role in roles.items()
    )


def _infer_role_from_values(frames: Any, projections: Any) -> str | None:
    frame, view = np.asarray(frames[0], float), np.asarray(projections[0], float)
    if view.min() < 0 or frame.min() < 0:
        return None
    if _FLAT_OVER_MEAN * view.mean() < frame.mean() < _FLAT_OVER_PEAK * view.max():
        return "flat"
    return (
        "dark" if frame.mean() < min(_DARK_OVER_MEAN * view.mean(), _DARK_OVER_LEAST * view.min()) else None
    )


def _as_frames(candidate: Candidate, order: tuple[int, ...], frame: tuple[int, ...]) -> Any:
    """Return one frame or several, stored as the projections are, with a first axis for them. Or else None."""
    shape = candidate.shape
    own = tuple(i for i, n in enumerate(shape) if n > 1)
    for axes in (order, (None, *(own if list(order[1:]) == sorted(order[1:]) else own[::-1]))):
        is_whole = set(own) <= set(axes) <= {None, *range(len(shape))}
        if is_whole and tuple(shape[i] for i in axes[1:] if i is not None) == frame:
            return transpose_lazily(candidate.array, axes)
    return None
