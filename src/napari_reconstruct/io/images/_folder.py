"""Sorting the files of a folder by their names: the numbered images, and the flat and dark fields."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...algorithms.core import Diagnostic, InputError, make_note
from ._numbering import Series, series_in

_ROLES = {
    "dark": re.compile(r"dark\w*|df|dc|di"),
    "flat": re.compile(r"flat\w*|white\w*|bright\w*|ff|ob|openbeam|ref|refs|reference|gain|io"),
}


class Listing(NamedTuple):
    """The images in C order over the axes `names`, of the sizes `shape`, and the files around them."""

    images: list[Path]
    shape: tuple[int, ...]
    names: list[str]
    flats: list[Path]
    darks: list[Path]
    notes: list[Diagnostic]


def list_folder(folder: Path, is_image: Callable[[Path], bool]) -> Listing:
    """Return the one series of the folder, or of folders in it. Flats and darks may also lie one level up."""
    words = {path: words_of(path.relative_to(folder)) for path in _files(folder, is_image)}
    if not words:
        raise InputError(f"{folder} holds no images; check the folder.")
    shared = set.intersection(*words.values())  # as in a folder of flats, or a scan of white oak
    roles = {path: role_of(own - shared) for path, own in words.items()}
    groups = series_in(folder, [path for path in roles if not roles[path]])
    if not groups or len(groups[0].paths) == 1:
        groups, roles = series_in(folder, list(words)), {}
    series, *others = groups
    _check_is_the_one(folder, series, others)
    fields = {role: [path for path in roles if roles[path] == role] for role in _ROLES}
    shape, names = series.axes([*fields["flat"], *fields["dark"]])
    if (
        roles
        and not any(fields.values())
        and series.paths[0].parent == folder
        and not role_of(words_of(Path(folder.name)))
    ):
        fields = _beside(folder.absolute(), is_image)
    notes = []
    if others:
        count = sum(len(other.paths) for other in others)
        notes.append(
            make_note(
                "files-left-out",
                f"{count:,} images outside the series, such as {others[0].names[0]}, were left out.",
            )
        )
    return Listing(series.paths, shape, names, fields["flat"], fields["dark"], notes)


def _check_is_the_one(folder: Path, series: Series, others: list[Series]) -> None:
    if others and len(series.paths) == 1:
        raise InputError(
            f"The images in {folder} are not numbered; number them, or give a folder as the output."
        )
    if others and 2 * len(others[0].paths) > len(series.paths):
        raise InputError(
            f"{folder} holds several series, such as {series.names[0]} and {others[0].names[0]}; "
            "give a folder that holds one."
        )


def _files(folder: Path, is_image: Callable[[Path], bool], depth: int = 1) -> Iterator[Path]:
    for path in entries_of(folder):
        if is_image(path):
            yield path
        elif depth and path.is_dir():
            yield from _files(path, is_image, depth - 1)


def entries_of(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except PermissionError:
        return []


def _beside(folder: Path, is_image: Callable[[Path], bool]) -> dict[str, list[Path]]:
    """Return the fields next to the folder, but for those that bear the name of another scan there."""
    roles = {path: role_of(words_of(Path(path.name))) for path in entries_of(folder.parent)}
    scans = sorted((path.name for path in roles if path.is_dir() and not roles[path]), key=len, reverse=True)
    fields: dict[str, list[Path]] = {role: [] for role in _ROLES}
    for path, role in roles.items():
        owner = next(
            (name for name in scans if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", path.stem)), None
        )
        if role and owner in (None, folder.name):
            fields[role] += [path] if is_image(path) else _files(path, is_image, 0) if path.is_dir() else []
    return fields


def words_of(path: Path) -> set[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(path))
    return set(re.findall("[a-z]+", re.sub(r"open.beam", "openbeam", text.lower())))


def role_of(words: set[str]) -> str | None:
    return next((role for role, pattern in _ROLES.items() if any(map(pattern.fullmatch, words))), None)
