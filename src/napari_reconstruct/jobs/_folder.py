"""The files of a folder, each with the name of its result."""

from collections import Counter
from pathlib import Path

from ..algorithms.core._errors import InputError
from ..io._files import ending, stem
from ..io._images import OUTPUT_ENDINGS
from ..io._open import MEASUREMENT_ENDINGS
from ..io._writing import writing


def files_in(source: Path, output: Path, kind: str) -> list[tuple[Path, Path]] | None:
    """Return each input with its output in the folder `output`, which is made. None if `source` is one input."""
    if not _is_folder(source):
        return None
    kind = "." + kind.lower().lstrip(".")
    if kind not in OUTPUT_ENDINGS:
        raise InputError(f"{kind} names no format; use one of {' '.join(OUTPUT_ENDINGS)}.")
    if ending(output) in OUTPUT_ENDINGS or output.resolve() == source.resolve():
        raise InputError(
            "The input is a folder, so the output must be another folder; name its files' ending with --format."
        )
    files = [
        path
        for path in sorted(source.iterdir())
        if ending(path) in MEASUREMENT_ENDINGS and ending(path) != ".hdr" and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(f"{source} has no file of a known format; check the folder.")
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    repeats = Counter(map(stem, files))
    return [
        (path, output / ((stem(path) if repeats[stem(path)] == 1 else path.name) + kind)) for path in files
    ]


def companion(path: Path, source: Path) -> Path:
    """Return `path`, or if it is a folder, its file with the name of `source`."""
    if not _is_folder(path):
        return path
    return next(
        (other for other in sorted(path.iterdir()) if stem(other) == stem(source)), path / source.name
    )


def _is_folder(path: Path) -> bool:
    return path.is_dir() and ending(path) != ".zarr"
