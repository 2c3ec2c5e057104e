"""An unfinished run into a Zarr store, which the same command resumes."""

import hashlib
import itertools
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import InputError, make_note, plain
from ..io import (
    CT_PREPARATION_1,
    Store,
    check_format,
    migrate_format_1,
    open_array,
    put_in_place,
    reading,
    remove,
    writing,
    written_whole,
)
from ._job import Job
from ._run import Run

RESUME_FORMAT = 3
# The entries of a recipe that decide the image. The rest is a record of what happened.
_ASKED = ("operation", "parameters", "preparation", "stack_axes", "reading", "along", "whole")


def unfinished(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


class Checkpoint:
    """The folder ``NAME.zarr.partial``, and its record of the job and of how many items are in it."""

    def __init__(self, path: Path, job: Job, sources: Sequence[Path], overwrite: bool) -> None:
        self._path, self._overwrite = path, overwrite
        self.folder = unfinished(path)
        self._file = self.folder / "progress.json"
        record = job.recipe.to_record()
        asked = {key: record[key] for key in _ASKED}
        self._record: dict[str, Any] = {
            "format": RESUME_FORMAT,
            "recipe": asked,
            "input": _digest(sources),
            "history": [[step.operation, plain(step.parameters)] for step in job.recipe.history],
            "done": 0,
        }
        self._is_format_1 = False
        # A record outlives its store if the run was killed just after the final rename.
        if not self._file.exists() or not any((self.folder / name).is_dir() for name in ("image", "store")):
            return
        try:
            with reading(self._file, "the record of an unfinished run"):
                self._resume(json.loads(self._file.read_bytes()), job, sources)
        except InputError:
            if not overwrite:
                raise

    @property
    def done(self) -> int:
        return self._record["done"]

    def with_choices(self, job: Job) -> Job:
        """Return the job with the values that the finished items had. A later release might choose others."""
        if "chosen" not in self._record:
            return job
        recipe, chosen, prepared = job.recipe, self._record["chosen"], self._record.get("prepared", {})
        if self._is_format_1:
            chosen, prepared = migrate_format_1(recipe.operation, chosen, prepared)
            recipe = replace(recipe, format=1)
        return job.resumed(
            replace(recipe, parameters=recipe.parameters | chosen, preparation=recipe.preparation | prepared)
        )

    def begin(self) -> None:
        with writing(self._path):
            if not self.done:
                remove(self.folder)
            self.folder.mkdir(exist_ok=True)

    def complete(self, work: Run) -> None:
        settled = work.job.recipe.to_record()
        self._record |= {"chosen": settled["parameters"], "prepared": settled["preparation"]}
        done = self.done
        with writing(self._path):
            if done:
                work.notes[
                    make_note(
                        "resumed", f"Resumed after {done:,} finished slices, whose fit was not checked again."
                    )
                ] = None
            stream, skipped = work.stream(skip=done), done
            if done and self._is_format_1:  # whose store has the image's own order of axes
                earlier = open_array(self.folder / "store", "0")
                finished = (
                    earlier[index] for index in itertools.islice(np.ndindex(work.job.stack_shape), done)
                )
                stream, skipped = replace(stream, items=itertools.chain(finished, stream.items)), 0
            store = Store(self.folder / "image", work.job.output(stream))
            keys = itertools.islice(store.stream.keys(), skipped, None)
            for count, (key, item) in enumerate(zip(keys, store.stream.items, strict=True), skipped + 1):
                store.put(key, item)
                if count >= done:
                    store.flush(key)
                    with written_whole(self._file, overwrite=True) as scratch:
                        scratch.write_text(json.dumps(self._record | {"done": count}), encoding="utf-8")
            store.finish(work.recipe)
            put_in_place(self.folder / "image", self._path, self._overwrite)

    def _resume(self, stored: dict[str, Any], job: Job, sources: Sequence[Path]) -> None:
        check_format(self.folder.name, stored["format"], RESUME_FORMAT)
        # An option that is newer than the record had its default then.
        keywords = job.operation.keywords
        defaults = {name: keywords[name].default for name in job.recipe.parameters if name in keywords}
        stored["recipe"]["parameters"] = plain(defaults) | stored["recipe"]["parameters"]
        if stored["format"] < 3:  # whose releases had no word for how a recipe of format 1 chooses
            classic = {name: value for name, value in job.recipe.parameters.items() if value == "classic"}
            stored["recipe"]["parameters"] |= classic
        if stored["format"] == 1:
            stored = self._migrated(stored, job, sources)
        # Earlier formats leave the history to the input's digest.
        stored.setdefault("history", self._record["history"])
        if changed := [key for key in ("recipe", "input", "history") if stored[key] != self._record[key]]:
            raise InputError(
                f"{self.folder.name} is an unfinished run with another {changed[0]}; "
                "repeat that run's command to resume it, or pass --overwrite to start afresh."
            )
        self._is_format_1 = stored["format"] == 1
        self._record = stored | {"format": RESUME_FORMAT}

    def _migrated(self, stored: dict[str, Any], job: Job, sources: Sequence[Path]) -> dict[str, Any]:
        """That record names no axes, and its digest covers only the files on the command line, which come first."""
        ours, theirs = self._record["recipe"], stored["recipe"]
        is_same_recipe = (
            all(theirs[key] == ours[key] for key in ("operation", "reading"))
            and job.asks_the_same(theirs["parameters"])
            and CT_PREPARATION_1 | theirs["preparation"] == CT_PREPARATION_1 | ours["preparation"]
            and theirs["stack_axes"] == (ours["stack_axes"] or 0)
            and job.stack_axes == tuple(range(len(job.stack_axes)))
        )
        written = self._file.stat().st_mtime_ns
        is_same_input = any(
            _digest(sources[:count]) == stored["input"]
            and all(linked.stat().st_mtime_ns <= written for linked in sources[count:])
            for count in range(min(len(sources), 8) + 1)
        )
        same = {"recipe": is_same_recipe, "input": is_same_input}
        return stored | {key: self._record[key] if is_same else None for key, is_same in same.items()}


def _digest(sources: Sequence[Path]) -> str:
    """Return a digest of the names, sizes and times of change of the input's files."""
    digest = hashlib.sha256()
    for source in sources:
        for file in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if file.is_file():
                status = file.stat()
                line = f"{file.relative_to(source.parent)} {status.st_size} {status.st_mtime_ns}"
                digest.update(line.encode(errors="surrogatepass"))  # for a name that is not UTF-8
    return digest.hexdigest()
