"""Finding a CT scan among the arrays of an HDF5, MATLAB or .npz file of no known layout.

The projections, their angles, NXtomo's image keys and the flat and dark fields go by the user's choice, then by shape
and content, and by name in a tie. Where several arrays still fit, the file is refused with their names. Distances and
pixel sizes are not read.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.core import InputError, Notes
from .._arrays import entries_in, get_member, lazy_dataset, unit_of
from .._files import MissingPartError, make_ambiguity_error
from .._lazy import load_if_small, transpose_lazily
from .._measurements import Picks, Scan, mean_frame, split_by_image_key
from ._angle_unit import convert_to_radians, is_angle_unit, make_angle_source_note
from ._constants import (
    DRIFT_PROBES,
    MAX_DARK_OVER_MEAN,
    MAX_DARK_OVER_MINIMUM,
    MAX_FLAT_OVER_PEAK,
    MAX_UNNAMED_ANGLE_SPAN,
    MIN_DRIFT_RATIO,
    MIN_FLAT_OVER_MEAN,
    MIN_MONOTONIC_RATIO,
    MIN_ROTATION_SPAN,
    MIN_SINOGRAM_SIDE,
    SAME_ANGLE_TOLERANCE,
)
from ._folder import infer_field_role, split_words

_MAX_VECTOR_LENGTH = 10**7
_MAX_LISTED = 8  # arrays in a message

# Patterns of the arrays' names
_ANGLES = re.compile(r"angle|theta|omega|tilt|(?<![a-z])(ang|angs|phi|rot|rotation|deg|degrees)(?![a-z])")
_SCATTERING = re.compile(r"(two|2).?theta|polar|azimuth|flip")
_COUNTERS = re.compile(r"time|index|number|count|current|energy|(?<![a-z])(id|idx|uid|x|y|z|xp)(?![a-z])")
_PROJECTIONS = r"sino|proj|radiog"
_OBJECTS = r"recon|phantom|truth|mask|volume|label|fbp"
_DISTANCES = r"^(dso|dsd|sod|sdd)$|(source|src).*(dist|origin|detector|object|axis)|dist.*source"
_TIME_AFFIXES = r"\d|pre|post|before|after|start|end|[\W_]"


@dataclass(frozen=True, eq=False)
class ArrayCandidate:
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
    def is_vector(self) -> bool:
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
    def field_role(self) -> str | None:
        """Whether it is named as a flat or a dark field."""
        if self.is_called(r"corr|norm|sino|proj"):
            return None
        return next(filter(None, (infer_field_role(split_words(Path(label))) for label in self.labels)), None)

    @property
    def is_named_as_angles(self) -> bool:
        return (self.is_called(_ANGLES) or is_angle_unit(self.unit)) and not self.is_called(_SCATTERING)

    def is_called(self, pattern: str | re.Pattern[str]) -> bool:
        return any(re.search(pattern, label.lower()) for label in self.labels)

    def can_be_angles(self) -> bool:
        """Tell whether it is a vector that varies and is named as angles or has their unit, or else runs steadily.

        Counters, times and scattering angles run steadily too, so their names rule them out, as does any other unit.
        """
        if not self.is_vector or (self.is_called(_COUNTERS) and not self.is_named_as_angles):
            return False
        if self.is_named_as_angles:
            return len(np.unique(self.values)) > 1
        steps = np.diff(self.values)
        # Steps of zero count as neither, since the stage rests for flats and darks.
        rises = int(np.sum(steps > 0))
        falls = int(np.sum(steps < 0))
        is_steady = max(rises, falls) > max(len(steps) / 2, MIN_MONOTONIC_RATIO * min(rises, falls))
        return bool(
            is_steady
            and not self.unit
            and 1 < np.ptp(self.values) < MAX_UNNAMED_ANGLE_SPAN
            and not self.is_called(_SCATTERING)
        )

    def has_usual_span(self) -> bool:
        """Tell whether it spans half a turn or a whole one, in radians or degrees, to within about a step."""
        span = np.ptp(self.values)
        return any(
            abs(span / turn - 1) < 1.5 / len(self.values) + 0.01 for turn in (np.pi, 2 * np.pi, 180, 360)
        )

    def can_be_keys(self) -> bool:
        """Tell whether it holds NXtomo's image keys: 0 projection, 1 flat, 2 dark, 3 invalid, -1 alignment."""
        return self.is_vector and bool(
            np.isin(self.values, (-1, 0, 1, 2, 3)).all() and (self.values == 0).any()
        )


def list_candidates(file: Any) -> tuple[list[ArrayCandidate], list[MissingPartError]]:
    """Return an HDF5 file's arrays of real numbers, and the errors of its links to frames that are missing."""
    import h5py

    found: dict[Any, list[str]] = {}
    missing = []
    for group, name in entries_in(file):
        try:
            item = get_member(group, name)
        except InputError as error:  # beamlines link much that a scan does not need
            if isinstance(error, MissingPartError) and re.search("data|proj", name):
                missing.append(error)
            continue
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf":
            found.setdefault(item, []).append(f"{group.name}/{name}".lstrip("/"))
    return [ArrayCandidate(names, dataset) for dataset, names in found.items()], missing


def select_by_name(candidates: list[ArrayCandidate], name: str | None) -> list[ArrayCandidate]:
    """Return the candidates with that path, such as ``entry/imaging/data``, or else those whose path ends so."""
    if not name:
        return []
    name = name.strip("/")
    return [c for c in candidates if name in c.names] or [
        c for c in candidates if any(own.endswith(("/" + name, "." + name)) for own in c.names)
    ]


def measure_drift(array: Any, view_axis: int, column_axis: int) -> float:
    """Return how much the mean along `column_axis` varies from projection to projection.

    Rotation keeps the total attenuation of each slice, so this is small if the two axes are the right ones.
    """
    numbers = np.unique(np.linspace(0, array.shape[view_axis] - 1, DRIFT_PROBES).astype(int))
    frames = (np.asarray(array[(slice(None),) * view_axis + (int(number),)], float) for number in numbers)
    means = [
        np.nan_to_num(frame, posinf=0, neginf=0).mean(axis=column_axis - (column_axis > view_axis))
        for frame in frames
    ]
    return float(np.std(means, axis=0).mean())


def is_clearly_less(drift: float, other: float) -> bool:
    return MIN_DRIFT_RATIO * drift < other


def suggests_scan(candidates: list[ArrayCandidate]) -> bool:
    """Tell whether the names speak of a scan, so that the file may be opened as one unasked.

    That takes angles that are named as such, and a 3D array or one named as projections with an axis of their length.
    """
    lengths = {
        c.stored.size for c in candidates if c.is_vector and c.is_named_as_angles and c.can_be_angles()
    }
    return any(
        c.is_image and lengths & set(c.shape) and (len(_squeeze_shape(c)) == 3 or c.is_called(_PROJECTIONS))
        for c in candidates
    )


class ScanSearch:
    """One file's arrays. MATLAB's have their axes in other orders than those of HDF5."""

    def __init__(self, source: str, candidates: list[ArrayCandidate], picks: Picks, is_matlab: bool) -> None:
        self._source = source
        self._candidates = candidates
        self._picks = picks
        self._is_matlab = is_matlab
        self._notes = Notes()

    def scan(self) -> Scan:
        frames, keys, angle_array = self._choose_arrays()
        counted = keys or angle_array
        order = self._infer_axis_order(frames, counted.stored.size if counted else 0, has_keys=bool(keys))
        projections = transpose_lazily(frames.array, order)
        flat = None
        dark = None
        angles = None
        if angle_array:
            angles = convert_to_radians(
                angle_array.values, angle_array.unit, self._picks.angle_unit, self._notes
            )
        if keys:
            projections, angles, flat, dark = split_by_image_key(
                self._source, projections, keys.values, angles
            )
            self._notes.note("frames-sorted", f"The frames were sorted by the keys {keys.name}.")
        others = [c for c in self._candidates if c not in (frames, keys, angle_array)]
        if flat is None or self._picks.flat:
            flat = self._find_field("flat", others, order, projections)
        if dark is None or self._picks.dark:
            dark = self._find_field("dark", others, order, projections)
        self._warn_of_distances(others)
        return Scan(load_if_small(projections), angles, flat, dark, notes=tuple(self._notes))

    def _choose_arrays(self) -> tuple[ArrayCandidate, ArrayCandidate | None, ArrayCandidate | None]:
        """Return the arrays of the frames, their keys and their angles."""
        given = self._picks.angles
        if given and ":" not in given and not Path(given).is_file():
            lists = self._select_picked("angles", lambda c: c.is_vector)
        else:
            lists = [c for c in self._candidates if c.can_be_angles()]
            given = None
        frames = self._choose_projections({c.stored.size for c in lists})
        keys = self._choose_keys(frames)
        sizes = set(_squeeze_shape(frames))
        if keys:  # the angles may be those of the projections alone
            sizes.add(int(np.sum(keys.values == 0)))
        fitting = [c for c in lists if c.stored.size in sizes]
        mismatched = [c for c in lists if given or (c.is_named_as_angles and not self._picks.angles)]
        if mismatched and not fitting:
            raise InputError(
                f"In {self._source}, {_describe_candidates(mismatched)} does not fit "
                f"{_describe_candidates([frames])}; give other angles."
            )
        return frames, keys, self._choose_angles(fitting, frames, given)

    def _warn_of_distances(self, others: list[ArrayCandidate]) -> None:
        if distance := next((c for c in others if c.stored.size == 1 and c.is_called(_DISTANCES)), None):
            warning = (
                f"{distance.name} suggests a fan or a cone beam, but distances are not read from such a file, and a "
                "parallel beam would distort the image; give `source_to_axis`, `source_to_detector` and `pitch`."
            )
            self._notes.warn("distances-unused", warning)

    def _select_picked(self, role: str, fits: Callable[[ArrayCandidate], bool]) -> list[ArrayCandidate]:
        """Return the fitting arrays that the user names for the role, or none if nothing is named."""
        name = getattr(self._picks, role)
        fitting = list(filter(fits, self._candidates))
        if name and not select_by_name(fitting, name):
            raise InputError(
                f"{self._source} has no array {name!r} that fits as {role}; "
                f"choose among {_describe_candidates(fitting)}."
            )
        return select_by_name(fitting, name)

    def _choose_one(
        self, role: str, fitting: list[ArrayCandidate], *preferred: Callable[[ArrayCandidate], Any]
    ) -> ArrayCandidate:
        """Return the one array that is left after narrowing `fitting` by each preference in turn; refuse a tie."""
        for is_preferred in preferred:
            fitting = list(filter(is_preferred, fitting)) or fitting
        if len(fitting) > 1:
            raise make_ambiguity_error(self._source, _describe_candidates(fitting), role)
        return fitting[0]

    def _choose_projections(self, lengths: set[int]) -> ArrayCandidate:
        """Return the array of two or three axes that is no flat or dark field, and likeliest to be the projections.

        `lengths` are those of the possible angles, one of which an axis should have.
        """

        def fits(c: ArrayCandidate) -> bool:
            return c.is_image and sorted(c.shape)[-2] >= MIN_SINOGRAM_SIDE

        fitting = self._select_picked("projections", lambda c: c.is_image) or [
            c
            for c in self._candidates
            if c.is_image and not c.field_role and (fits(c) or c.is_called(_PROJECTIONS))
        ]
        if not fitting:
            raise InputError(
                f"{self._source} has {_describe_candidates(self._candidates)}, but no sinogram or stack of "
                "projections; choose another file."
            )
        frames = self._choose_one(
            "projections",
            fitting,
            lambda c: not c.is_called(_OBJECTS),
            lambda c: lengths & set(c.shape),
            lambda c: c.is_called(_PROJECTIONS),
            lambda c: len(_squeeze_shape(c)) == 3,
        )
        self._notes.note("array-chosen", f"Took {frames.name} as the projections.")
        return frames

    def _choose_keys(self, frames: ArrayCandidate) -> ArrayCandidate | None:
        """Return the image keys: a vector of them that is named so, or whose flats and darks look like such."""
        if self._picks.keys == "none":
            return None
        fitting = self._select_picked("keys", lambda c: c.is_vector and c.stored.size in frames.shape) or [
            c
            for c in self._candidates
            if c.stored.size in _squeeze_shape(frames)
            and c.can_be_keys()
            and (c.is_called("key") or _is_confirmed_by_frames(c, frames))
        ]
        if not fitting:
            return None
        distinct = _drop_duplicates(fitting, frames, lambda values: 0)
        return self._choose_one(
            "keys", distinct, lambda c: c.is_called("control"), lambda c: c.is_called("key")
        )

    def _choose_angles(
        self, fitting: list[ArrayCandidate], frames: ArrayCandidate, given: str | None
    ) -> ArrayCandidate | None:
        """Return the array of angles, preferring those named so and those that span half a turn or a whole one."""
        if not fitting:
            return None
        fitting = [c for c in fitting if c.is_named_as_angles] or fitting
        distinct = _drop_duplicates(
            fitting, frames, lambda values: SAME_ANGLE_TOLERANCE * np.ptp(values) / len(values)
        )
        distinct = [c for c in distinct if c.is_named_as_angles or c.has_usual_span()] or distinct
        if len(distinct) > 1 and self._picks.angles and not given:  # a range or a file takes their place
            return None
        widest_span = max(np.ptp(c.values) for c in distinct)
        angle_array = self._choose_one(
            "angles", distinct, lambda c: np.ptp(c.values) > MIN_ROTATION_SPAN * widest_span
        )
        self._notes.append(make_angle_source_note(given or angle_array.name))
        if not (given or angle_array.is_named_as_angles or angle_array.has_usual_span()):
            self._notes.warn(
                "angles-guessed",
                f"Only its length says that {angle_array.name} holds the angles. Wrong angles smear the image; "
                "check it, or give `angles`.",
            )
        return angle_array

    def _infer_axis_order(self, frames: ArrayCandidate, views: int, has_keys: bool) -> tuple[int, ...]:
        """Return the array's axes in the order (projections, rows, columns), without rows for a sinogram.

        The number of angles, `views`, tells the projections' axis, so MATLAB's (columns, projections) is transposed.
        Where several orders fit, the usual one is taken unless the values clearly favour another.
        """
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
        if len(orders) > 1 and not has_keys:  # flats and darks among the views hide how steady those are
            order = self._choose_order_by_drift(frames, array, orders)
        if list(order) != sorted(order) or len(orders) > 1:
            words = ("views", "rows", "columns") if len(axes) == 3 else ("views", "columns")
            self._notes.note(
                "layout-inferred",
                f"Its axes were taken as ({', '.join(words[order.index(i)] for i in sorted(order))}).",
            )
        return tuple(axes[i] for i in order)

    def _choose_order_by_drift(
        self, frames: ArrayCandidate, array: Any, orders: list[tuple[int, ...]]
    ) -> tuple[int, ...]:
        """Return the order with clearly the least drift, or else the first, with a warning if that is uncertain."""
        drifts = {order: measure_drift(array, order[0], order[-1]) for order in orders}
        least, second, *_ = sorted(orders, key=drifts.__getitem__)
        # The rows of a tall object are as steady as views are, so values cannot tell those two apart.
        if is_clearly_less(drifts[least], drifts[second]) and (array.ndim == 2 or least[0] == orders[0][0]):
            return least
        if least != orders[0] or array.ndim == 2:
            self._notes.warn(
                "layout-ambiguous",
                f"The values of {frames.name} do not tell which axis is which, so the usual order was assumed; "
                "if the image is smeared, save the array with its views first.",
            )
        return orders[0]

    def _find_field(
        self, role: str, others: list[ArrayCandidate], order: tuple[int, ...], projections: Any
    ) -> Any:
        """Return the mean of the arrays that hold the flat or the dark field, or None.

        They have a frame's shape, and a name as in a folder of projections. Names that differ only as flat_before and
        flat_after do are one field. An array that merely looks like a field is not used, and gets a warning.
        """
        if getattr(self._picks, role) == "none":
            return None
        frames = {
            c: array for c in others if (array := _as_frames(c, order, projections.shape[1:])) is not None
        }
        fitting = self._select_picked(role, frames.__contains__) or [
            c for c in frames if c.field_role == role
        ]
        if not fitting:
            unnamed = [
                c
                for c in frames
                if not c.field_role and _infer_role_from_values(frames[c], projections) == role
            ]
            if unnamed and projections.dtype.kind in "iu":
                self._notes.warn(
                    "field-unused",
                    f"{unnamed[0].name} looks like a {role} field, but was not used; "
                    f"if it is one, name it as `{role}`.",
                )
            return None
        if len({re.sub(_TIME_AFFIXES, "", c.labels[0].lower()) for c in fitting}) > 1:
            self._choose_one(role, fitting)
        self._notes.note(
            "field-chosen", f"The {role} field is the mean of {' and '.join(c.name for c in fitting)}."
        )
        return mean_frame([frames[c] for c in fitting], projections.ndim - 1)


def _squeeze_shape(candidate: ArrayCandidate) -> list[int]:
    return [n for n in candidate.shape if n > 1]


def _describe_candidates(candidates: list[ArrayCandidate]) -> str:
    more = f" and {len(candidates) - _MAX_LISTED:,} more" if len(candidates) > _MAX_LISTED else ""
    return ", ".join(f"{c.name} {c.shape}" for c in candidates[:_MAX_LISTED]) + more or "no arrays"


def _drop_duplicates(
    lists: list[ArrayCandidate], frames: ArrayCandidate, tolerance: Callable[[np.ndarray], float]
) -> list[ArrayCandidate]:
    """Of vectors that agree within `tolerance`, in degrees or radians, keep one.

    Measured values go before limits and set points, and then those in the frames' group before others.
    """

    def nearness(c: ArrayCandidate) -> tuple[bool, bool]:
        groups = {name.rpartition("/")[0] for name in frames.names}
        return not c.is_called("min|max|set|demand"), any(
            name.rpartition("/")[0] in groups for name in c.names
        )

    def agree(a: np.ndarray, b: np.ndarray) -> bool:
        return len(a) == len(b) and any(
            np.abs(a - b * scale).max() <= tolerance(a) for scale in (1, np.pi / 180, 180 / np.pi)
        )

    kept: list[ArrayCandidate] = []
    for candidate in sorted(lists, key=nearness, reverse=True):
        if not any(agree(other.values, candidate.values) for other in kept):
            kept.append(candidate)
    return kept


def _is_confirmed_by_frames(keys: ArrayCandidate, frames: ArrayCandidate) -> bool:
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
    """Return "flat" or "dark" if the first of `frames` looks like one beside the first projection, or else None."""
    frame = np.asarray(frames[0], float)
    view = np.asarray(projections[0], float)
    if view.min() < 0 or frame.min() < 0:
        return None
    if MIN_FLAT_OVER_MEAN * view.mean() < frame.mean() < MAX_FLAT_OVER_PEAK * view.max():
        return "flat"
    if frame.mean() < min(MAX_DARK_OVER_MEAN * view.mean(), MAX_DARK_OVER_MINIMUM * view.min()):
        return "dark"
    return None


def _as_frames(candidate: ArrayCandidate, order: tuple[int, ...], frame: tuple[int, ...]) -> Any:
    """Return one frame or several, stored as the projections are, with a first axis for them. Or else None."""
    shape = candidate.shape
    own = tuple(i for i, n in enumerate(shape) if n > 1)
    for axes in (order, (None, *(own if list(order[1:]) == sorted(order[1:]) else own[::-1]))):
        is_whole = set(own) <= set(axes) <= {None, *range(len(shape))}
        if is_whole and tuple(shape[i] for i in axes[1:] if i is not None) == frame:
            return transpose_lazily(candidate.array, axes)
    return None
