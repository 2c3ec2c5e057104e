"""Inference from a folder's file names: the order and axes of its images, missing ones, and flats and darks."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...algorithms.core import InputError, Notes
from .._axes import UNNAMED, deduplicate_axis_names, name_for
from .._files import MissingPartError
from ._constants import MAX_COUNTER_SPARSITY, MIN_EQUAL_STEP_FRACTION

_INTEGER = re.compile(r"\d+")
_SIGNED_DECIMAL = re.compile(r"(?:(?<![a-z\d])-)?\d+(?:\.\d+)?")  # such as the angles -2.5 and 1.25
_COUNTER_NAMES = {"w": "c", "s": "p", "pos": "p", "tp": "t", "xy": "p", "x": "p", "y": "p"}
_VAGUE_COUNTERS = ("frame", "f", "p", "q", "x", "y")  # on their own these may count anything

_FIELD_WORDS = {
    "dark": re.compile(r"dark\w*|df|dc|di"),
    "flat": re.compile(r"flat\w*|white\w*|bright\w*|ff|ob|openbeam|ref|refs|reference|gain|io"),
}


class FileSeries:
    """Files whose names, below `folder`, differ only in their numbers. They are in the order of those."""

    def __init__(self, folder: Path, paths: list[Path]) -> None:
        names = {path: path.relative_to(folder).as_posix() for path in paths}
        self._folder = folder
        self._pattern = _choose_number_pattern([name.lower() for name in names.values()])
        self.paths = sorted(paths, key=lambda path: self._parse_numbers(names[path]))
        self.names = [names[path] for path in self.paths]

    def infer_axes(self, fields: list[Path]) -> tuple[tuple[int, ...], list[str]]:
        """Return the size and the name of each axis that the numbers in the file names form.

        A number that differs in every file is the only axis. Otherwise each number that varies is an axis, named by
        the word before it, as in t01_z05 or t01/z05. The flats and darks in `fields` may be numbered along with the
        images, so their numbers do not count as missing.
        """
        columns = list(zip(*map(self._parse_numbers, self.names), strict=True))
        varying = [i for i, column in enumerate(columns) if len(set(column)) > 1]
        prefixes = self._pattern.split(self.names[0].lower())
        words = {i: (re.findall(r"([a-z]+)[_ .-]?$", prefixes[i]) or [""])[0] for i in varying}
        values = {i: sorted(set(columns[i])) for i in varying}

        unique = next((i for i in varying if len(values[i]) == len(self.paths)), None)
        if unique is not None:
            siblings = (path.name for path in fields if path.parent == self.paths[0].parent)
            self._check_counter(
                unique, values[unique], [n for name in siblings for n in self._parse_numbers(name)]
            )
            return (len(self.paths),), [
                UNNAMED if words[unique] in _VAGUE_COUNTERS else _name_axis(words[unique])
            ]

        present = set(zip(*(columns[i] for i in varying), strict=True))
        combinations = itertools.product(*values.values())
        absent = next((numbers for numbers in combinations if numbers not in present), None)
        if not varying or (absent and not all(words.values())):  # as with a date and a time of day
            return (len(self.paths),), [UNNAMED]
        if absent:
            self._refuse_missing(dict(zip(varying, absent, strict=True)), 1)
        for i in varying:
            self._check_counter(i, values[i], [])
        names = [_name_axis(words[i]) for i in varying]
        # Nothing says that a further counter is a spatial axis, so it becomes "q", along which nothing is mixed.
        names = [
            "q" if name == UNNAMED and (i < len(names) - 1 or "z" in names) else name
            for i, name in enumerate(names)
        ]
        return tuple(map(len, values.values())), deduplicate_axis_names(names)

    def _parse_numbers(self, name: str) -> list[float]:
        return list(map(float, self._pattern.findall(name.lower())))

    def _check_counter(self, position: int, values: list[float], taken: list[float]) -> None:
        """Refuse a series whose number at `position` in the name counts evenly, but skips values that are not `taken`.

        A missing image would silently shift all later slices or projections.
        """
        if len(values) < 4 or not all(value.is_integer() for value in values):
            return
        numbers = list(map(int, values))
        step, count = Counter(b - a for a, b in itertools.pairwise(numbers)).most_common(1)[0]
        is_even = count >= MIN_EQUAL_STEP_FRACTION * (len(numbers) - 1)
        if not is_even or numbers[-1] - numbers[0] > MAX_COUNTER_SPARSITY * step * len(numbers):
            return
        known = {*values, *taken}
        absent = [n for n in range(numbers[0], numbers[-1], step) if n not in known]
        if absent and all(n % 100 < 60 for n in numbers) and all(n % 100 >= 60 for n in absent):
            return  # minutes or seconds of a clock, which skip 60 to 99
        if absent:
            self._refuse_missing({position: absent[0]}, len(absent))

    def _refuse_missing(self, numbers: dict[int, float], count: int) -> None:
        """Raise the error for `count` missing files. `numbers` are the first one's, by their position in the name."""
        name = self.names[0]
        found = list(self._pattern.finditer(self.names[0].lower()))
        for position in sorted(numbers, reverse=True):
            start, end = found[position].span()
            name = f"{name[:start]}{numbers[position]:0{end - start}.15g}{name[end:]}"
        more = f" and {count - 1:,} more" if count > 1 else ""
        raise MissingPartError(
            f"{self._folder} lacks {name}{more}; "
            "put the missing images back, or number the others without a gap."
        )


def _group_series(folder: Path, paths: list[Path]) -> list[FileSeries]:
    """Group the files whose names differ only in their numbers, the largest group first."""
    groups = defaultdict(list)
    for path in paths:
        groups[_SIGNED_DECIMAL.sub("#", path.relative_to(folder).as_posix().lower())].append(path)
    return [FileSeries(folder, group) for group in sorted(groups.values(), key=len, reverse=True)]


def _choose_number_pattern(names: Sequence[str]) -> re.Pattern[str]:
    """Return the pattern of the names' numbers: counters, or numbers with signs and decimals such as angles.

    Before a counter, a dash or a dot is only a separator. A dot is a decimal point if the number before it varies and
    the one after it does not simply count.
    """
    if len({_INTEGER.sub("#", name) for name in names}) > 1:
        return _SIGNED_DECIMAL
    between = _INTEGER.split(names[0])
    columns = list(zip(*map(_INTEGER.findall, names), strict=True))
    for i in range(1, len(columns)):
        last = sorted(set(map(int, columns[i])))
        is_counter = len(set(map(len, columns[i]))) > 1 and last == list(range(last[0], last[-1] + 1))
        if between[i] == "." and len(set(columns[i - 1])) > 1 and not is_counter:
            return _SIGNED_DECIMAL
    return _INTEGER


def _name_axis(word: str) -> str:
    return _COUNTER_NAMES.get(word) or name_for(word) or UNNAMED


class Listing(NamedTuple):
    """The images in C order over the axes `names`, of the sizes `shape`, and the files around them."""

    images: list[Path]
    shape: tuple[int, ...]
    names: list[str]
    flats: list[Path]
    darks: list[Path]
    notes: Notes


def list_folder(folder: Path, is_image: Callable[[Path], bool]) -> Listing:
    """Return the one series of images in the folder, or one folder down, with its flat and dark fields.

    Flats and darks are known by a word in the name of the file or of its folder (`_FIELD_WORDS`), unless all images
    have that word. If there are none among the images, they are sought next to the folder. Images outside the largest
    series are left out with a note.
    """
    words = {path: split_words(path.relative_to(folder)) for path in _find_images(folder, is_image)}
    if not words:
        raise InputError(f"{folder} holds no images; check the folder.")
    common = set.intersection(*words.values())  # say nothing, as in a folder of flats or a scan of white oak
    roles = {path: infer_field_role(own - common) for path, own in words.items()}
    groups = _group_series(folder, [path for path in roles if not roles[path]])
    if not groups or len(groups[0].paths) == 1:
        groups = _group_series(folder, list(words))
        roles = {}
    series, *others = groups
    _check_single_series(folder, series, others)
    fields = {role: [path for path in roles if roles[path] == role] for role in _FIELD_WORDS}
    shape, names = series.infer_axes([*fields["flat"], *fields["dark"]])
    is_field_folder = infer_field_role(split_words(Path(folder.name))) is not None
    if roles and not any(fields.values()) and series.paths[0].parent == folder and not is_field_folder:
        fields = _find_sibling_fields(folder.absolute(), is_image)
    notes = Notes()
    if others:
        count = sum(len(other.paths) for other in others)
        notes.note(
            "files-left-out",
            f"{count:,} images outside the series, such as {others[0].names[0]}, were left out.",
        )
    return Listing(series.paths, shape, names, fields["flat"], fields["dark"], notes)


def _check_single_series(folder: Path, series: FileSeries, others: list[FileSeries]) -> None:
    """Refuse a folder in which no series is at least twice as long as every other."""
    if others and len(series.paths) == 1:
        raise InputError(
            f"The images in {folder} are not numbered; number them, or give a folder as the output."
        )
    if others and 2 * len(others[0].paths) > len(series.paths):
        raise InputError(
            f"{folder} holds several series, such as {series.names[0]} and {others[0].names[0]}; "
            "give a folder that holds one."
        )


def _find_images(folder: Path, is_image: Callable[[Path], bool], depth: int = 1) -> Iterator[Path]:
    for path in list_entries(folder):
        if is_image(path):
            yield path
        elif depth and path.is_dir():
            yield from _find_images(path, is_image, depth - 1)


def list_entries(folder: Path) -> list[Path]:
    """Return the folder's entries but for hidden ones, or none if it may not be listed."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except PermissionError:
        return []


def _find_sibling_fields(folder: Path, is_image: Callable[[Path], bool]) -> dict[str, list[Path]]:
    """Return the flats and darks next to the folder, but for those that bear the name of another scan there."""
    roles = {path: infer_field_role(split_words(Path(path.name))) for path in list_entries(folder.parent)}
    scans = sorted((path.name for path in roles if path.is_dir() and not roles[path]), key=len, reverse=True)
    fields: dict[str, list[Path]] = {role: [] for role in _FIELD_WORDS}
    for path, role in roles.items():
        owners = (name for name in scans if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", path.stem))
        if not role or next(owners, None) not in (None, folder.name):
            continue
        if is_image(path):
            fields[role].append(path)
        elif path.is_dir():
            fields[role] += _find_images(path, is_image, 0)
    return fields


def split_words(path: Path) -> set[str]:
    """Return the words of a path in lower case. Digits, punctuation and camelCase separate them."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(path))
    return set(re.findall("[a-z]+", re.sub(r"open.beam", "openbeam", text.lower())))


def infer_field_role(words: set[str]) -> str | None:
    """Return "dark" or "flat" if one of the words names such a field, or else None."""
    return next((role for role, pattern in _FIELD_WORDS.items() if any(map(pattern.fullmatch, words))), None)
