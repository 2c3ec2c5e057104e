"""Sorting the files of a folder by their names: the numbered images, and the flat and dark fields."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...algorithms.core import InputError
from .._axes import UNNAMED, name_for, without_repeats
from .._files import MissingPartError

_ROLES = {
    "dark": re.compile(r"dark\w*|df|dc|di"),
    "flat": re.compile(r"flat\w*|white\w*|bright\w*|ff|ob|openbeam|ref|refs|reference|gain|io"),
}
_COUNTER_NAMES = {"w": "c", "s": "p", "pos": "p", "tp": "t", "xy": "p", "f": "p"}
_NUMBER = re.compile(r"\d+")
_DECIMAL = re.compile(r"(?:(?<![a-zA-Z\d])-)?\d+(?:\.\d+)?")


class Listing(NamedTuple):
    """The images in C order over the axes `names`, of the sizes `shape`, and the files around them."""

    images: list[Path]
    shape: tuple[int, ...]
    names: list[str]
    flats: list[Path]
    darks: list[Path]
    notes: list[str]


def list_folder(folder: Path, is_image: Callable[[Path], bool]) -> Listing:
    """Return the one series of the folder, or of a folder in it. Flats and darks may also lie one level up."""
    own = list(_files(folder, is_image))
    roles = {path: _role(path, folder) for path in own}
    groups = _series([path for path in own if not roles[path]])
    if not groups or len(groups[0]) == 1:  # a folder of flats, or of white matter
        groups, roles = _series(own), {}
    if not groups:
        raise InputError(f"{folder} holds no images; check the folder.")
    images, *others = groups
    if len(images) == 1 and others:
        raise InputError(
            f"The images in {folder} are not numbered; number them, or give a folder as the output."
        )
    if others and 2 * len(others[0]) > len(images):
        raise InputError(
            f"{folder} holds several series, such as {images[0].name} and {others[0][0].name}; "
            "put each into a folder of its own."
        )
    fields = {role: [path for path in own if roles.get(path) == role] for role in _ROLES}
    if roles and not any(fields.values()) and images[0].parent == folder:
        fields = _beside(folder.absolute(), is_image)
    notes = (
        [f"{count:,} images outside the series, such as {others[0][0].name}, were left out."]
        if (count := sum(map(len, others)))
        else []
    )
    shape, names = _counters(images)
    if len(shape) == 1:
        _check_count(images, [*fields["flat"], *fields["dark"]])
    return Listing(images, shape, names, fields["flat"], fields["dark"], notes)


def _files(folder: Path, is_image: Callable[[Path], bool], depth: int = 1) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=_natural):
        if path.name.startswith("."):
            continue
        if is_image(path):
            yield path
        elif depth and path.is_dir():
            yield from _files(path, is_image, depth - 1)


def _beside(folder: Path, is_image: Callable[[Path], bool]) -> dict[str, list[Path]]:
    fields: dict[str, list[Path]] = {role: [] for role in _ROLES}
    try:
        for path in sorted(folder.parent.iterdir(), key=_natural):
            if path != folder and not path.name.startswith(".") and (role := _role(path, folder.parent)):
                fields[role] += (
                    [path] if is_image(path) else _files(path, is_image, 0) if path.is_dir() else []
                )
    except PermissionError:
        pass
    return fields


def _role(path: Path, folder: Path) -> str | None:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(path.relative_to(folder).with_suffix("")))
    words = re.findall("[a-z]+", re.sub(r"open.beam", "openbeam", text.lower()))
    return next((role for role, pattern in _ROLES.items() if any(map(pattern.fullmatch, words))), None)


def _series(paths: list[Path]) -> list[list[Path]]:
    """Group the files whose names differ only in their numbers, the largest group first."""
    groups = defaultdict(list)
    for path in paths:
        groups[path.parent, _DECIMAL.sub("#", path.name)].append(path)
    return sorted(groups.values(), key=len, reverse=True)


def _natural(path: Path) -> list[tuple[str, float]]:
    """Order 2 before 10, and angles such as -2.5 and 1.25 by their value."""
    numbers = [*map(float, _DECIMAL.findall(path.name)), 0.0]
    return list(zip(_DECIMAL.split(path.name.lower()), numbers, strict=True))


def _counters(images: list[Path]) -> tuple[tuple[int, ...], list[str]]:
    """Return an axis for each number in the names, as in t01_z05, where they count independently."""
    columns = list(zip(*(map(float, _DECIMAL.findall(path.name)) for path in images), strict=True))
    words = [(re.findall("[a-z]+", part.lower()) or [""])[-1] for part in _DECIMAL.split(images[0].name)]
    varying = [
        (words[i], sorted(set(column)), column) for i, column in enumerate(columns) if len(set(column)) > 1
    ]
    # A counter called "frame" or "f" may count anything, so on its own it names nothing.
    names = [_COUNTER_NAMES.get(word) or name_for(word) or UNNAMED for word, *_ in varying]
    names = ["p" if name in "xy" else name for name in names]
    if len(varying) < 2 or any(len(values) == len(images) for _, values, _ in varying):
        is_telling = len(varying) == 1 and varying[0][0] not in ("frame", "f", "s", "w", "p", "q", "x", "y")
        return (len(images),), names if is_telling else [UNNAMED]
    present = set(zip(*(column for *_, column in varying), strict=True))
    for numbers in itertools.product(*(values for _, values, _ in varying)):
        if numbers not in present:
            counts = " and ".join(
                f"{word} {n:g}".strip() for (word, *_), n in zip(varying, numbers, strict=True)
            )
            raise MissingPartError(
                f"{images[0].parent} lacks the image with the numbers {counts}; put it back."
            )
    # Nothing says that a further counter is a length, so nothing is mixed along it.
    names = [
        "q" if name == UNNAMED and (i < len(names) - 1 or "z" in names) else name
        for i, name in enumerate(names)
    ]
    return tuple(len(values) for _, values, _ in varying), without_repeats(names)


def _check_count(images: list[Path], fields: list[Path]) -> None:
    """Refuse a series that counts evenly but for a gap. Flats and darks may share that count."""
    columns = list(zip(*(_NUMBER.findall(path.name) for path in images), strict=False))
    place = next((i for i, column in enumerate(columns) if len(set(map(int, column))) == len(images)), None)
    if place is None or len(images) < 4:
        return
    numbers = list(map(int, columns[place]))
    step, count = Counter(b - a for a, b in itertools.pairwise(numbers)).most_common(1)[0]
    if step <= 0 or count < 0.6 * (len(images) - 1) or numbers[-1] - numbers[0] > 10 * step * len(images):
        return
    taken = {
        *numbers,
        *(int(n) for path in fields for n in _NUMBER.findall(path.name) if path.parent == images[0].parent),
    }
    absent = [n for n in range(numbers[0], numbers[-1], step) if n not in taken]
    if not absent:
        return
    first = list(_NUMBER.finditer(images[0].name))[place]
    name = f"{first.string[: first.start()]}{absent[0]:0{len(first[0])}}{first.string[first.end() :]}"
    raise MissingPartError(
        f"{images[0].parent} lacks {name}"
        + f" and {len(absent) - 1:,} more" * (len(absent) > 1)
        + "; put the missing images back, or number the others without a gap."
    )
