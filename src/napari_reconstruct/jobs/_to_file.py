"""Running a job into a file. A stack is written as it comes, and one into Zarr resumes where it stopped."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.core import Progress, make_note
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
    stem,
    with_header,
    write_image,
    write_recipe,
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
    """Write the job's output to `path`, and if `maps` those of a single item or a volume beside it.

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
        if maps and work.job.is_one_volume and not (checkpoint and checkpoint.is_resumed):
            work.keep_maps(path.parent)
        beside = _map_paths(work, path) if maps else {}
        if beside:
            check_apart(inputs, [*outputs, *beside.values()])
            claim(list(beside.values()))

        if checkpoint is not None:
            checkpoint.complete(work)
        else:
            _write_result(work, path, overwrite)
        for name, other in beside.items():
            lost = write_image(other, _map_image(work, name), overwrite=overwrite)
            text = " ".join([f"Wrote {other.name}.", *(note for note in lost if note not in work.notes)])
            work.notes[make_note("map-written", text)] = None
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


def _map_paths(work: Run, path: Path) -> dict[str, Path]:
    if work.first.maps and not work.maps:
        work.notes[
            make_note(
                "maps-not-written", "Maps are written for single images only; run one slice to get them."
            )
        ] = None
        return {}
    return {name: path.with_name(f"{stem(path)}_{name}{ending(path)}") for name in work.first.maps}


def _map_image(work: Run, name: str) -> NamedImage:
    array = work.maps[name]
    image = work.job.output(array if work.job.stack_shape else work.first.image)
    if name in ("kspace", "noise_amplification"):
        return NamedImage(array)
    axes = [i for i in range(len(image.axes)) if array.ndim == len(image.axes) or i != channel_axis(image)]
    return with_header(replace(part_of(image, axes), data=array, recipe=None), whole_numbers="")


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
