"""The files of a folder, each with the name of its result."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..algorithms.core import InputError
from ..io import ENDINGS, OUTPUT_ENDINGS, ending, is_folder, stem, writing


def files_in(source: Path, output: Path, kind: str) -> list[tuple[Path, Path]] | None:
    """Return each input with its output in the folder `output`, which is made.

    None if `source` is one input: a file, or a folder of numbered images with a file as the output.
    """
    if not is_folder(source) or ending(output) in OUTPUT_ENDINGS:
        return None
    kind = "." + kind.lower().lstrip(".")
    if kind not in OUTPUT_ENDINGS:
        raise InputError(f"{kind} names no format; use one of {' '.join(OUTPUT_ENDINGS)}.")
    if output.resolve() == source.resolve():
        raise InputError(
            "The output is the folder of the inputs; give another folder, or a file to take them as one stack."
        )
    files = [
        path
        for path in sorted(source.iterdir())
        if ending(path) in ENDINGS and ending(path) != ".hdr" and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(f"{source} has no file of a known format; check the folder.")
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
    repeats = Counter(map(stem, files))
    return [
        (path, output / ((stem(path) if repeats[stem(path)] == 1 else path.name) + kind)) for path in files
    ]


def companions(path: Path, sources: Sequence[Path]) -> list[Path]:
    """Return for each source `path`, or if that is a folder and the source is none, its file of the source's name."""
    if not is_folder(path):
        return [path] * len(sources)
    by_stem = {stem(other): other for other in sorted(path.iterdir(), reverse=True)}
    return [
        path if is_folder(source) else by_stem.get(stem(source), path / source.name) for source in sources
    ]
