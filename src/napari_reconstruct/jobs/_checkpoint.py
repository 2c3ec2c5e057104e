"""An unfinished run into a Zarr store, which the same command resumes."""

import hashlib
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core._errors import InputError
from ..io._files import reading
from ..io._writing import put_in_place, remove, writing, written_whole
from ..io.images._zarr import finish_zarr, start_zarr
from ._job import Job
from ._run import Run

RESUME_FORMAT = 1


def unfinished(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


class Checkpoint:
    """The folder ``NAME.zarr.partial``, and its record of the job and of how many items are in it."""

    def __init__(self, path: Path, job: Job, sources: list[Path], overwrite: bool) -> None:
        self._path, self._overwrite = path, overwrite
        self._folder = unfinished(path)
        self._file = self._folder / "progress.json"
        asked = {key: value for key, value in job.recipe.to_record().items() if key != "version"}
        self._record: dict[str, Any] = {
            "format": RESUME_FORMAT,
            "recipe": asked,
            "input": _fingerprint(sources),
            "done": 0,
        }
        if self._file.exists():
            with reading(self._file, "the record of an unfinished run"):
                stored = json.loads(self._file.read_text())
                changed = [key for key in ("format", "recipe", "input") if stored[key] != self._record[key]]
            if not changed:
                self._record = stored
            elif not overwrite:
                raise InputError(
                    f"{self._folder.name} is an unfinished run with another {changed[0]}; "
                    "repeat that run's command to resume it, or pass --overwrite to start afresh."
                )

    def complete(self, work: Run) -> None:
        settled = work.job.recipe.to_record()["parameters"]
        if self._record.setdefault("chosen", settled) != settled:  # as after an upgrade; slices must match
            self._record |= {"chosen": settled, "done": 0}
        done = self._record["done"]
        stream = work.stream(skip=done)
        with writing(self._path):
            if done:
                work.notes[f"Resumed after {done:,} finished slices."] = None
            else:
                remove(self._folder)
            array = start_zarr(self._folder / "store", stream)
            for index, item in zip(
                itertools.islice(np.ndindex(work.job.stack_shape), done, None), stream.items, strict=True
            ):
                array[index] = item
                self._record["done"] += 1
                with written_whole(self._file, overwrite=True) as scratch:
                    scratch.write_text(json.dumps(self._record))
            finish_zarr(self._folder / "store", work.job.output(stream))
            self._file.unlink()
            put_in_place(self._folder / "store", self._path, self._overwrite)
            remove(self._folder)


def _fingerprint(sources: list[Path]) -> str:
    """Return a digest of the names, sizes and times of change of the input's files."""
    digest = hashlib.sha256()
    for source in sources:
        for file in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if file.is_file():
                digest.update(
                    f"{file.relative_to(source.parent)} {file.stat().st_size} {file.stat().st_mtime_ns}".encode()
                )
    return digest.hexdigest()
