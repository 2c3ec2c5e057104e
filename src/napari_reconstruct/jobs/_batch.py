"""Batch processing: one recipe applied to one file, or to each file of a folder."""

import bisect
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..algorithms.core import InputError, Progress, subprogress
from ..io import (
    ENDINGS,
    OUTPUT_ENDINGS,
    Recipe,
    check_distinct_paths,
    check_output,
    file_ending,
    file_stem,
    is_folder,
    track_files_read,
    translate_write_errors,
)
from ._job import Job, Outcome
from ._to_file import run_to_file


@dataclass(frozen=True)
class FileRun:
    """The settings that all files of a batch have in common.

    Attributes
    ----------
    build : callable
        ``build(recipe, source=..., **flags)`` returns the job for one input.
    flags : dict
        The flag `mask` is a path or a list of paths. A folder holds one mask for each input, matched by name.
    spared : sequence of Path
        Further files that no output may replace.
    building : float
        The fraction of the work that `build` does itself. If it is not zero, `build` takes `progress`.
    batch : sequence of Path
        The masks and results of the whole batch, sorted by name. No map may replace one of them.
    masks : mapping
        The mask files of each input.
    """

    build: Callable[..., Job]
    recipe: Recipe
    flags: dict[str, Any]
    spared: Sequence[Path] = ()
    save_recipe: Path | None = None
    maps: bool = False
    overwrite: bool = False
    building: float = 0.0
    batch: Sequence[Path] = ()
    masks: Mapping[Path, Sequence[Path]] = field(default_factory=dict)

    def for_batch(self, files: list[tuple[Path, Path]]) -> "FileRun":
        """Refuse, before any work, a batch in which one file's result would replace another's input."""
        if self.save_recipe is not None:
            raise InputError(
                "Each file of a folder has a recipe of its own, inside its result; leave out --save-recipe."
            )
        sources = [source for source, _ in files]
        targets = [target for _, target in files]
        masks = self._find_masks(sources)
        mask_files = {path for paths in masks.values() for path in paths}
        check_distinct_paths([*self.spared, *mask_files, *sources], targets)
        return replace(self, masks=masks, batch=sorted([*mask_files, *targets], key=_name_of))

    def job(self, source: Path, progress: Progress | None = None) -> tuple[Job, list[Path]]:
        """Return the job and the files that it reads, first those that the flags name."""
        flags = self.flags | {"source": source}
        if masks := self.masks.get(source) or self._find_masks([source]).get(source):
            flags["mask"] = masks[0] if isinstance(flags["mask"], Path) else masks
        progress_argument = {"progress": subprogress(progress, 0, self.building)} if self.building else {}
        with track_files_read() as opened:
            job = self.build(self.recipe, **flags, **progress_argument)
        named = [Path(value) for value in flags.values() if isinstance(value, Path | str)]
        return job, list(dict.fromkeys([*(path for path in named if path in opened), *opened]))

    def run(
        self, source: Path, target: Path, progress: Progress | None = None, client: Any = None
    ) -> Outcome:
        """Process one input and write its result to `target`."""
        check_output(target, self.overwrite)
        # Which files of a folder are inputs is known only once it has been read.
        check_distinct_paths([*self.spared] if source.is_dir() else [source, *self.spared], [target])
        job, sources = self.job(source, progress)
        return run_to_file(
            job,
            target,
            sources,
            spared=[*self.spared, *self._find_map_name_clashes(target)],
            recipe_path=self.save_recipe,
            overwrite=self.overwrite,
            maps=self.maps,
            client=client,
            progress=subprogress(progress, self.building, 1),
        )

    def _find_masks(self, sources: list[Path]) -> dict[Path, Sequence[Path]]:
        """Return for each source its mask files, one for each entry of the flag `mask`."""
        given = self.flags.get("mask")
        if not given:
            return {}
        paths = [given] if isinstance(given, Path) else given
        columns = [match_masks(path, sources) for path in paths]
        return dict(zip(sources, zip(*columns, strict=True), strict=True))

    def _find_map_name_clashes(self, target: Path) -> list[Path]:
        """Return the batch's files whose names start as those of this result's maps do."""
        if not self.maps:
            return []
        start = f"{file_stem(target)}_"
        first = bisect.bisect_left(self.batch, start, key=_name_of)
        end = bisect.bisect_left(self.batch, start + chr(sys.maxunicode), key=_name_of)
        return list(self.batch[first:end])


def _name_of(path: Path) -> str:
    return path.name


def files_in(source: Path, output: Path, kind: str) -> list[tuple[Path, Path]] | None:
    """Return each input with its output in the folder `output`, which is made.

    None if `source` is one input: a file, or a folder of numbered images with a file as the output.
    """
    if not is_folder(source) or file_ending(output) in OUTPUT_ENDINGS:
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
        if file_ending(path) in ENDINGS and file_ending(path) != ".hdr" and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(f"{source} has no file of a known format; check the folder.")
    with translate_write_errors(output):
        output.mkdir(parents=True, exist_ok=True)
    stem_counts = Counter(map(file_stem, files))
    pairs = []
    for path in files:
        # Inputs that differ only in their endings keep them, so that their outputs differ too.
        name = file_stem(path) if stem_counts[file_stem(path)] == 1 else path.name
        pairs.append((path, output / (name + kind)))
    return pairs


def match_masks(path: Path, sources: Sequence[Path]) -> list[Path]:
    """Return the mask of each source.

    That is `path` itself, unless `path` is a folder and the source is a file: then it is the file of the same stem.
    """
    if not is_folder(path):
        return [path] * len(sources)
    by_stem = {file_stem(other): other for other in sorted(path.iterdir(), reverse=True)}
    return [
        path if is_folder(source) else by_stem.get(file_stem(source), path / source.name)
        for source in sources
    ]
