"""Carrying a command out, on one file or on each of a folder."""

import contextlib
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import rich.console
import rich.progress
import typer

from ..algorithms.core import Diagnostic, Progress, describe_error, watch_stages
from ..io import is_series
from ..jobs import FileRun, Outcome, connect_to_cluster, files_in, format_report, format_warnings
from . import _interrupts
from ._console import print_warning

_OPTIONS_WITH_MAPS = ("uncertainty", "kspace", "removed")  # which would be in vain without --maps


def execute(
    work: FileRun,
    source: Path,
    *,
    output: Path,
    recipe_file: Path | None,
    save_recipe: Path | None,
    maps: bool,
    overwrite: bool,
    ending: str,
    scheduler: str | None,
    verbose: bool,
) -> None:
    """Build and run a job for each input, and print what it chose."""
    work = replace(
        work,
        spared=[recipe_file] if recipe_file else [],
        save_recipe=save_recipe,
        maps=maps or any(work.recipe.parameters.get(name) for name in _OPTIONS_WITH_MAPS),
        overwrite=overwrite,
    )
    if (files := files_in(source, output, ending)) is None:
        with connect_to_cluster(scheduler) as client:
            return _run(work, source, output, client, verbose)
    work = work.for_batch(files)
    with connect_to_cluster(scheduler) as client:
        done = sum(_try_file(work, file, target, client, verbose) for file, target in files)
    print(f"{done} of {len(files)} files are done.")
    if is_series(source):
        print(
            "Each was taken by itself. With a file as the output, such as out.tif, they are one stack or scan."
        )
    raise typer.Exit(0 if done == len(files) else 2)


def _try_file(work: FileRun, source: Path, target: Path, client: Any, verbose: bool) -> bool:
    try:
        _run(work, source, target, client, verbose)
    except Exception as error:  # one file must not cost the others
        print(f"{source.name}: {describe_error(error)}", file=sys.stderr)
        return False
    return True


def _run(work: FileRun, source: Path, target: Path, client: Any, verbose: bool) -> None:
    with progress_bar(source.name) as progress:
        outcome = work.run(source, target, progress, client)
    _print_report(outcome, target, verbose, after_warnings=f" ({source.name})" if work.batch else "")


def _print_report(outcome: Outcome, target: Path, verbose: bool, after_warnings: str) -> None:
    stack = outcome.job.stack_shape
    slices = f" ({' x '.join(map(str, stack))} slices)" if math.prod(stack) > 1 else ""
    lines = format_report(outcome)
    if not verbose and sys.stdout is not None and sys.stdout.isatty():
        lines = _shorten_report(lines)
    print(f"Wrote {target}{slices}.", *lines, sep="\n", flush=True)
    for warning in format_warnings(outcome, after_warnings):
        print_warning(warning)


def _shorten_report(lines: list[str]) -> list[str]:
    """Leave out the notes, but for those that name a further file or offer a remedy, and say how to see them."""
    shown = [
        line
        for line in lines
        if not isinstance(line, Diagnostic) or line.remedy or line.code.startswith("map")
    ]
    hidden = len(lines) - len(shown)
    if hidden <= 1:  # the hint would be no shorter
        return lines
    return [*shown, f"Run with --verbose for {hidden} notes on what was inferred and corrected."]


@contextlib.contextmanager
def progress_bar(name: str) -> Iterator[Progress]:
    """Give a callback that draws a bar with the stage's name on a terminal, and nothing in a log."""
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

        with watch_stages(lambda stage, _: bar.update(task, description=f"{name}: {stage}")):
            yield advance
