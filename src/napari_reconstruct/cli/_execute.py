"""Carrying a command out, on one file or on each of a folder."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import rich.console
import rich.progress
import typer

from ..algorithms.core import InputError, Progress, sentence
from ..io import Recipe, check_apart, check_output, files_read, is_series, stem
from ..jobs import Job, cluster_at, companion, files_in, report, run_to_file, warnings_of
from . import _interrupts


def execute(
    build: Callable[..., Job],
    recipe: Recipe,
    flags: dict[str, Any],
    *,
    output: Path,
    recipe_file: Path | None,
    save_recipe: Path | None,
    maps: bool,
    overwrite: bool,
    ending: str,
    scheduler: str | None,
) -> None:
    """Build and run a job for each input, and print what it chose."""

    def one(source: Path, target: Path) -> None:
        check_output(target, overwrite)
        own = (
            flags
            | {"source": source}
            | ({"mask": companion(flags["mask"], source)} if flags.get("mask") else {})
        )
        with files_read() as opened:
            job = build(recipe, **own)
        named = [Path(value) for value in own.values() if isinstance(value, Path | str)]
        sources = list(dict.fromkeys([*(path for path in named if path in opened), *opened]))
        wants_maps = maps or any(recipe.parameters.get(name) for name in ("uncertainty", "kspace", "removed"))
        with progress_bar(source.name) as progress:
            outcome = run_to_file(
                job,
                target,
                sources,
                spared=[
                    *spared,
                    *(path for path in others if path != target and path.name.startswith(stem(target))),
                ],
                recipe_path=save_recipe,
                overwrite=overwrite,
                maps=wants_maps,
                client=client,
                progress=progress,
            )
        stack = outcome.job.stack_shape
        slices = f", slice by slice over {' x '.join(map(str, stack))}" if stack else ""
        print(f"Wrote {target}{slices}.", *report(outcome), sep="\n", flush=True)
        for warning in warnings_of(outcome.result):
            print(warning + f" ({source.name})" * (files is not None), file=sys.stderr)

    files = files_in(flags["source"], output, ending)
    spared = [recipe_file] if recipe_file else []
    others: list[Path] = []  # what one file's maps must not replace
    if files is not None:
        if save_recipe is not None:
            raise InputError(
                "Each file of a folder has a recipe of its own, inside its result; leave out --save-recipe."
            )
        masks = [companion(flags["mask"], source) for source, _ in files] if flags.get("mask") else []
        check_apart([*spared, *masks, *(source for source, _ in files)], [target for _, target in files])
        others = [*masks, *(target for _, target in files)]
    with cluster_at(scheduler) as client:
        if files is None:
            return one(flags["source"], output)
        failed = 0
        for source, target in files:
            try:
                one(source, target)
            except Exception as error:  # one file must not cost the others
                failed += 1
                print(f"{source.name}: {sentence(error)}", file=sys.stderr)
    print(f"{len(files) - failed} of {len(files)} files are done.")
    if is_series(flags["source"]):
        print(
            "Each was taken by itself. With a file as the output, such as out.tif, they are one stack or scan."
        )
    raise typer.Exit(2 if failed else 0)


@contextlib.contextmanager
def progress_bar(name: str) -> Iterator[Progress]:
    """Give a callback that draws a bar on a terminal, and nothing in a log."""
    console = rich.console.Console(stderr=True)
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        *rich.progress.Progress.get_default_columns()[1:],
    )
    with rich.progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(name, total=1.0)

        def advance(fraction: float) -> None:
            _interrupts.check()
            bar.update(task, completed=fraction)

        yield advance
