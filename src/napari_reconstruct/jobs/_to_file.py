"""Running a job into a file. A stack is written as it comes, and one into Zarr resumes where it stopped."""

import contextlib
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..algorithms.core import Progress, Result, make_note
from ..io import (
    NamedImage,
    Stream,
    channel_axis,
    check_apart,
    check_output,
    check_target,
    claimed,
    ending,
    part_of,
    read_image,
    remove,
    stem,
    with_header,
    write_image,
    write_recipe,
    writing,
)
from ._checkpoint import Checkpoint, unfinished
from ._job import Job, Outcome
from ._run import Run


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
    resumes = bool(job.stack_shape) and ending(path) == ".zarr"
    targets = [path, *([recipe_path] if recipe_path else [])]
    inputs, outputs = [*sources, *spared], [*targets, *[unfinished(path)] * resumes]
    check_apart(inputs, outputs)
    check_output(path, overwrite)
    with contextlib.ExitStack() as claims:

        def claim(others: Sequence[Path]) -> None:
            for other in others:
                check_target(other, overwrite)
                claims.enter_context(claimed(other))

        claim(targets)
        checkpoint = Checkpoint(path, job, list(sources), overwrite) if resumes else None
        work = Run(checkpoint.with_choices(job) if checkpoint else job, progress, client, path.parent)
        beside = {
            name: path.with_name(f"{stem(path)}_{name}{ending(path)}") for name in work.first.maps if maps
        }
        check_apart(inputs, [*outputs, *beside.values()])
        claim(list(beside.values()))
        if checkpoint is not None:
            checkpoint.begin()
        with _spool_maps(work, list(beside), path, checkpoint) as read_maps:
            if checkpoint is not None:
                checkpoint.complete(work)
            else:
                _write_result(work, path, overwrite)
            for name, read in read_maps.items():
                lost = write_image(beside[name], _map_image(work, name, read), overwrite=overwrite)
                text = " ".join(
                    [f"Wrote {beside[name].name}.", *(note for note in lost if note not in work.notes)]
                )
                work.notes[make_note("map-written", text)] = None
        if checkpoint is not None:
            remove(checkpoint.folder)
        if recipe_path is not None:
            write_recipe(recipe_path, work.recipe, overwrite)
    return work.outcome(work.stream(), {})


def _write_result(work: Run, path: Path, overwrite: bool) -> None:
    image = _storable(work.output(work.stream()), path, work)
    lost = write_image(path, image, overwrite=overwrite)
    # These formats put the record before the values, and so before a later slice could warn.
    assert image.recipe is not None
    if work.recipe.warnings != image.recipe.warnings and ending(path) != ".npy":
        write_image(path, replace(image, data=read_image(path).data, recipe=work.recipe), overwrite=True)
    work.notes |= dict.fromkeys(lost)


@contextlib.contextmanager
def _spool_maps(
    work: Run, names: list[str], path: Path, checkpoint: Checkpoint | None
) -> Iterator[dict[str, Iterator[Any]]]:
    """Keep each item's maps on disk as they come, and give for each name its items, to be read afterwards.

    A run that can be resumed keeps them with its finished items.
    """
    maps, count = work.first.maps, math.prod(work.job.stack_shape)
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

    with contextlib.ExitStack() as opened, writing(path):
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
                work.notes[make_note("maps-not-written", text)] = None
        work.on_item = append
        yield {name: read(name) for name in files}


def _map_image(work: Run, name: str, items: Iterator[Any]) -> NamedImage:
    """A map of colour lacks the axis of the channels, and one of k-space has none of the image's axes."""
    like, image = work.first.maps[name], work.job.output(work.stream())
    axes = [
        i for i in range(len(image.axes)) if like.ndim == work.first.image.ndim or i != channel_axis(image)
    ]
    stream = Stream(work.shape_of(like), like.dtype, tuple(map(axes.index, work.job.stack_axes)), items)
    if name in ("kspace", "noise_amplification"):
        return NamedImage(stream)
    return with_header(replace(part_of(image, axes), data=stream, recipe=None), whole_numbers="")


def _storable(image: NamedImage, path: Path, work: Run) -> NamedImage:
    """Return magnitudes for the formats whose viewers cannot show complex numbers."""
    stream = image.data
    if stream.dtype.kind != "c" or ending(path) in (".npy", ".zarr"):
        return image
    work.notes[
        make_note("magnitude-written", "The file holds the magnitude; .npy and .zarr keep the complex image.")
    ] = None
    return replace(
        image,
        data=Stream(stream.shape, np.finfo(stream.dtype).dtype, stream.stack_axes, map(np.abs, stream.items)),
    )
