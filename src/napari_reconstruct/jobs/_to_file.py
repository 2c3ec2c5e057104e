"""Running a job into a file. A stack is written slice by slice, and one written to Zarr can be resumed."""

import contextlib
import hashlib
import itertools
import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..algorithms.core import InputError, Progress, Result, to_json_types
from ..io import (
    CT_PREPARATION_1,
    NamedImage,
    Stream,
    ZarrWriter,
    channel_axis,
    check_distinct_paths,
    check_format,
    check_output,
    check_target,
    file_ending,
    file_stem,
    lock_output,
    migrate_format_1,
    open_array,
    put_in_place,
    read_image,
    remove,
    slice_grid,
    translate_read_errors,
    translate_write_errors,
    with_header,
    write_atomically,
    write_image,
    write_recipe,
)
from ._job import Job, Outcome
from ._run import Run

RESUME_FORMAT = 3
# The entries of a recipe that decide the image. The rest is a record of what happened.
_DECIDING_ENTRIES = ("operation", "parameters", "preparation", "stack_axes", "reading", "along", "whole")


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


class Checkpoint:
    """The state of a resumable run: the folder ``NAME.zarr.partial``, with ``progress.json`` in it.

    That file records the recipe, a digest of the input, the options that were chosen, and the number of finished items.
    """

    def __init__(self, path: Path, job: Job, sources: Sequence[Path], overwrite: bool) -> None:
        self._path = path
        self._overwrite = overwrite
        self.folder = partial_path(path)
        self._file = self.folder / "progress.json"
        record = job.recipe.to_record()
        asked = {key: record[key] for key in _DECIDING_ENTRIES}
        self._record: dict[str, Any] = {
            "format": RESUME_FORMAT,
            "recipe": asked,
            "input": _digest_files(sources),
            "history": [[step.operation, to_json_types(step.parameters)] for step in job.recipe.history],
            "done": 0,
        }
        self._is_format_1 = False
        # A record outlives its store if the run was killed just after the final rename.
        if not self._file.exists() or not any((self.folder / name).is_dir() for name in ("image", "store")):
            return
        try:
            with translate_read_errors(self._file, "the record of an unfinished run"):
                self._resume(json.loads(self._file.read_bytes()), job, sources)
        except InputError:
            if not overwrite:
                raise

    @property
    def done(self) -> int:
        return self._record["done"]

    def apply_stored_choices(self, job: Job) -> Job:
        """Return the job with the options that the finished items had. A later release might choose others."""
        if "chosen" not in self._record:
            return job
        recipe = job.recipe
        chosen = self._record["chosen"]
        prepared = self._record.get("prepared", {})
        if self._is_format_1:
            chosen, prepared = migrate_format_1(recipe.operation, chosen, prepared)
            recipe = replace(recipe, format=1)
        return job.resume_with(
            replace(recipe, parameters=recipe.parameters | chosen, preparation=recipe.preparation | prepared)
        )

    def begin(self) -> None:
        with translate_write_errors(self._path):
            if not self.done:
                remove(self.folder)
            self.folder.mkdir(exist_ok=True)

    def complete(self, work: Run) -> None:
        """Solve and store the remaining items, recording each once it is on disk, and rename the store."""
        resolved = work.job.recipe.to_record()
        self._record |= {"chosen": resolved["parameters"], "prepared": resolved["preparation"]}
        done = self.done
        with translate_write_errors(self._path):
            if done:
                work.add_note(
                    "resumed", f"Resumed after {done:,} finished slices, whose fit was not checked again."
                )
            stream = work.stream(skip=done)
            skipped = done
            if done and self._is_format_1:  # whose store has the image's own order of axes
                earlier = open_array(self.folder / "store", "0")
                finished = (
                    earlier[index] for index in itertools.islice(np.ndindex(work.job.stack_shape), done)
                )
                stream = replace(stream, items=itertools.chain(finished, stream.items))
                skipped = 0
            store = ZarrWriter(self.folder / "image", work.job.output(stream))
            keys = itertools.islice(store.stream.keys(), skipped, None)
            for count, (key, item) in enumerate(zip(keys, store.stream.items, strict=True), skipped + 1):
                store.put(key, item)
                if count >= done:
                    store.flush(key)
                    with write_atomically(self._file, overwrite=True) as scratch:
                        scratch.write_text(json.dumps(self._record | {"done": count}), encoding="utf-8")
            store.finish(work.recipe)
            put_in_place(self.folder / "image", self._path, self._overwrite)

    def _resume(self, stored: dict[str, Any], job: Job, sources: Sequence[Path]) -> None:
        """Adopt the stored record. Raise InputError if it is of another recipe, input or history."""
        check_format(self.folder.name, stored["format"], RESUME_FORMAT)
        # An option that is newer than the record had its default then.
        keywords = job.operation.keywords
        defaults = {name: keywords[name].default for name in job.recipe.parameters if name in keywords}
        stored["recipe"]["parameters"] = to_json_types(defaults) | stored["recipe"]["parameters"]
        if stored["format"] < 3:
            # Those releases lacked the value "classic", which selects format 1's behaviour.
            classic = {name: value for name, value in job.recipe.parameters.items() if value == "classic"}
            stored["recipe"]["parameters"] |= classic
        if stored["format"] == 1:
            stored = self._migrate_record(stored, job, sources)
        # Earlier formats leave the history to the input's digest.
        stored.setdefault("history", self._record["history"])
        if changed := [key for key in ("recipe", "input", "history") if stored[key] != self._record[key]]:
            raise InputError(
                f"{self.folder.name} is an unfinished run with another {changed[0]}; "
                "repeat that run's command to resume it, or pass --overwrite to start afresh."
            )
        self._is_format_1 = stored["format"] == 1
        self._record = stored | {"format": RESUME_FORMAT}

    def _migrate_record(self, stored: dict[str, Any], job: Job, sources: Sequence[Path]) -> dict[str, Any]:
        """Return a format 1 record with today's recipe and input digest where they are equivalent, else None.

        That format names no axes. Its digest covers only the command line's files, which come first in `sources`.
        """
        current = self._record["recipe"]
        old = stored["recipe"]
        is_same_recipe = (
            all(old[key] == current[key] for key in ("operation", "reading"))
            and job.has_same_options(old["parameters"])
            and CT_PREPARATION_1 | old["preparation"] == CT_PREPARATION_1 | current["preparation"]
            and old["stack_axes"] == (current["stack_axes"] or 0)
            and job.stack_axes == tuple(range(len(job.stack_axes)))
        )
        written = self._file.stat().st_mtime_ns
        is_same_input = any(
            _digest_files(sources[:count]) == stored["input"]
            and all(linked.stat().st_mtime_ns <= written for linked in sources[count:])
            for count in range(min(len(sources), 8) + 1)
        )
        same = {"recipe": is_same_recipe, "input": is_same_input}
        return stored | {key: self._record[key] if is_same else None for key, is_same in same.items()}


def _digest_files(sources: Sequence[Path]) -> str:
    """Return a digest of the names, sizes and times of change of the input's files."""
    digest = hashlib.sha256()
    for source in sources:
        for file in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if file.is_file():
                status = file.stat()
                line = f"{file.relative_to(source.parent)} {status.st_size} {status.st_mtime_ns}"
                digest.update(line.encode(errors="surrogatepass"))  # for a name that is not UTF-8
    return digest.hexdigest()


def _map_path(path: Path, name: str) -> Path:
    return path.with_name(f"{file_stem(path)}_{name}{file_ending(path)}")


def run_to_file(
    job: Job,
    path: Path,
    sources: Sequence[Path],
    *,
    spared: Sequence[Path] = (),
    recipe_path: Path | None = None,
    overwrite: bool = False,
    maps: bool = False,
    client: Any = None,
    progress: Progress | None = None,
) -> Outcome:
    """Write the job's output to `path`, and if `maps` those beside it.

    `sources` are the files that the job's data come from. No output replaces one of them, or of `spared`.
    """
    is_resumable = bool(job.stack_shape) and file_ending(path) == ".zarr"
    targets = [path, *([recipe_path] if recipe_path else [])]
    inputs = [*sources, *spared]
    outputs = [*targets, partial_path(path)] if is_resumable else targets
    check_distinct_paths(inputs, outputs)
    check_output(path, overwrite)
    with contextlib.ExitStack() as claims:

        def claim(others: Sequence[Path]) -> None:
            for other in others:
                check_target(other, overwrite)
                claims.enter_context(lock_output(other))

        claim(targets)
        checkpoint = Checkpoint(path, job, list(sources), overwrite) if is_resumable else None
        work = Run(checkpoint.apply_stored_choices(job) if checkpoint else job, progress, client, path.parent)
        map_paths = {name: _map_path(path, name) for name in work.first.maps if maps}
        if "uncertainty" not in map_paths:
            _note_outdated_map(work, path)
        check_distinct_paths(inputs, [*outputs, *map_paths.values()])
        claim(list(map_paths.values()))
        if checkpoint is not None:
            checkpoint.begin()
        with _spool_maps(work, list(map_paths), path, checkpoint) as read_maps:
            if checkpoint is not None:
                checkpoint.complete(work)
            else:
                _write_result(work, path, overwrite)
            for name, read in read_maps.items():
                format_notes = write_image(
                    map_paths[name], _make_map_image(work, name, read), overwrite=overwrite
                )
                new_notes = [note for note in format_notes if note not in work.notes]
                work.add_note("map-written", " ".join([f"Wrote {map_paths[name].name}.", *new_notes]))
        if checkpoint is not None:
            remove(checkpoint.folder)
        if recipe_path is not None:
            write_recipe(recipe_path, work.recipe, overwrite)
    return work.outcome(work.stream(), {})


def _note_outdated_map(work: Run, path: Path) -> None:
    """Point out an uncertainty map that belongs to the result which is about to be replaced."""
    old = _map_path(path, "uncertainty")
    if path.exists() and old.exists():
        text = f"{old.name} is not a map of this result, which replaces an earlier one; delete or rename it."
        work.add_note("map-outdated", text)


def _write_result(work: Run, path: Path, overwrite: bool) -> None:
    image = _to_storable(work.output(work.stream()), path, work)
    format_notes = write_image(path, image, overwrite=overwrite)
    # These formats store the recipe ahead of the values, so a warning from a later slice needs a second write.
    assert image.recipe is not None
    if work.recipe.warnings != image.recipe.warnings and file_ending(path) != ".npy":
        write_image(path, replace(image, data=read_image(path).data, recipe=work.recipe), overwrite=True)
    work.notes |= dict.fromkeys(format_notes)


@contextlib.contextmanager
def _spool_maps(
    work: Run, names: list[str], path: Path, checkpoint: Checkpoint | None
) -> Iterator[dict[str, Iterator[Any]]]:
    """Buffer each item's maps on disk as they come. Yield, for each name, an iterator to read them back afterwards.

    A resumable run buffers them in its checkpoint's folder.
    """
    maps = work.first.maps
    count = math.prod(work.job.stack_shape)
    if not work.job.stack_shape:
        yield {name: iter([maps[name]]) for name in names}
        return
    files: dict[str, BinaryIO] = {}

    def append(result: Result) -> None:
        for name, file in files.items():
            blocks = Stream.of(result.maps[name]).blocks(path)
            file.writelines(np.ascontiguousarray(block, maps[name].dtype).data for block in blocks)
            file.flush()

    def read(name: str) -> Iterator[np.ndarray]:
        like = maps[name]
        return (np.memmap(files[name], like.dtype, "r", i * like.nbytes, like.shape) for i in range(count))

    with contextlib.ExitStack() as opened, translate_write_errors(path):
        for name in names:
            if checkpoint:
                file: BinaryIO = opened.enter_context((checkpoint.folder / f"{name}.map").open("a+b"))
            else:
                file = opened.enter_context(tempfile.TemporaryFile(dir=path.parent))
            finished = checkpoint.done * maps[name].nbytes if checkpoint else 0
            if file.seek(0, 2) >= finished:
                file.truncate(finished)
                files[name] = file
            else:
                text = (
                    f"The unfinished run kept no {name} map, so none was written; run it afresh to get one."
                )
                work.add_note("maps-not-written", text)
        work.on_item = append
        yield {name: read(name) for name in files}


def _make_map_image(work: Run, name: str, items: Iterator[Any]) -> NamedImage:
    """Return a map with its axes. One of a colour image lacks the channel axis; one of k-space has no geometry."""
    first_map = work.first.maps[name]
    image = work.job.output(work.stream())
    axes = [
        i
        for i in range(len(image.axes))
        if first_map.ndim == work.first.image.ndim or i != channel_axis(image)
    ]
    stream = Stream(
        work.shape_of(first_map), first_map.dtype, tuple(map(axes.index, work.job.stack_axes)), items
    )
    if name in ("kspace", "noise_amplification"):
        return NamedImage(stream)
    return with_header(replace(slice_grid(image, axes), data=stream, recipe=None), whole_numbers="")


def _to_storable(image: NamedImage, path: Path, work: Run) -> NamedImage:
    """Return magnitudes for the formats whose viewers cannot show complex numbers."""
    stream = image.data
    if stream.dtype.kind != "c" or file_ending(path) in (".npy", ".zarr"):
        return image
    work.add_note(
        "magnitude-written", f"{path.name} holds the magnitude; .npy and .zarr keep the complex image."
    )
    return replace(
        image,
        data=Stream(stream.shape, np.finfo(stream.dtype).dtype, stream.stack_axes, map(np.abs, stream.items)),
    )
