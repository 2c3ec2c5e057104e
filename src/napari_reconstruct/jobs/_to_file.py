"""Running a job into a file. A stack is written as it comes, and one into Zarr resumes where it stopped."""

import hashlib
import itertools
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core._errors import InputError
from ..algorithms.core._progress import Progress
from ..io._files import ending, put_in_place, reading, remove, stem, writing, written_whole
from ..io._image_file import Geometry, ImageFile, Stream
from ..io._images import check_output, write_image
from ..io.images._zarr import finish_zarr, start_zarr
from ._job import Job, Outcome
from ._run import Run

RESUME_FORMAT = 1


def run_to_file(
    job: Job,
    path: Path,
    sources: Iterable[Path],
    *,
    overwrite: bool = False,
    maps: bool = False,
    client: Any = None,
    progress: Progress | None = None,
) -> Outcome:
    """Write the job's output to `path`, and if `maps` those of a single item beside it."""
    check_output(path, overwrite)
    sources = list(sources)
    if any(
        path.resolve() == source.resolve() or source.resolve() in path.resolve().parents for source in sources
    ):
        raise InputError(f"{path} is an input, which is never changed; choose another name.")
    checkpoint = (
        _Checkpoint(path, job, sources, overwrite) if job.stack_shape and ending(path) == ".zarr" else None
    )
    work = Run(job, progress, client)
    beside = {name: path.with_name(f"{stem(path)}_{name}{ending(path)}") for name in work.first.maps if maps}
    if beside and job.stack_shape:
        beside, work.notes["Maps are written for single images only; run one slice to get them."] = {}, None
    for other in beside.values():
        check_output(other, overwrite)

    if checkpoint is not None:
        checkpoint.complete(work)
    elif note := write_image(path, _storable(work.job.output(work.stream()), path, work), overwrite):
        work.notes[note] = None
    for name, other in beside.items():
        array, image = work.first.maps[name], work.job.output(work.first.image)
        geometry = Geometry.plain(array.ndim) if name in ("kspace", "noise_amplification") else image.geometry
        write_image(
            other,
            ImageFile(array, geometry, image.channel_axis if array.ndim == image.data.ndim else None),
            overwrite,
        )
        work.notes[f"Wrote {other.name}."] = None
    return work.outcome(work.stream(), {})


def _storable(image: ImageFile, path: Path, work: Run) -> ImageFile:
    """Return magnitudes for the formats whose viewers cannot show complex numbers."""
    stream = image.data
    if stream.dtype.kind != "c" or ending(path) in (".npy", ".zarr"):
        return image
    work.notes["The file holds the magnitude; .npy and .zarr keep the complex image."] = None
    return replace(
        image,
        data=Stream(stream.shape, np.finfo(stream.dtype).dtype, stream.stack_axes, map(np.abs, stream.items)),
    )


class _Checkpoint:
    """The folder ``NAME.zarr.partial``, and its record of the job and of how many items are in it."""

    def __init__(self, path: Path, job: Job, sources: list[Path], overwrite: bool) -> None:
        self._path, self._overwrite = path, overwrite
        self._folder = path.with_name(path.name + ".partial")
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
