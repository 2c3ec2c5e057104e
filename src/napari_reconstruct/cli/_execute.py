"""Carrying a command out, on one file or on each of a folder."""

import bisect
import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import rich.console
import rich.progress
import typer

from ..algorithms.core import InputError, Progress, sentence
from ..io import Recipe, check_apart, check_output, files_read, is_series, stem
from ..jobs import Job, Outcome, cluster_at, companions, files_in, report, run_to_file, warnings_of
from . import _interrupts
from ._console import print_warning

_OPTIONS_WITH_MAPS = ("uncertainty", "kspace", "removed")  # which would be in vain without --maps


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
    wants_maps = maps or any(recipe.parameters.get(name) for name in _OPTIONS_WITH_MAPS)
    spared = [recipe_file] if recipe_file else []
    command = _Command(build, recipe, flags, spared, save_recipe, wants_maps, overwrite)
    if (files := files_in(flags["source"], output, ending)) is None:
        with cluster_at(scheduler) as client:
            return command.with_masks([flags["source"]]).run(flags["source"], output, client)
    command = command.for_batch(files)
    with cluster_at(scheduler) as client:
        done = sum(command.succeeds(source, target, client) for source, target in files)
    print(f"{done} of {len(files)} files are done.")
    if is_series(flags["source"]):
        print(
            "Each was taken by itself. With a file as the output, such as out.tif, they are one stack or scan."
        )
    raise typer.Exit(0 if done == len(files) else 2)


@dataclass(frozen=True)
class _Command:
    """What all inputs of a command share.

    `batch` has a folder's masks and results, which no map may replace, in the order of their names. `masks` has
    the mask of each input.
    """

    build: Callable[..., Job]
    recipe: Recipe
    flags: dict[str, Any]
    spared: list[Path]
    save_recipe: Path | None
    maps: bool
    overwrite: bool
    batch: Sequence[Path] = ()
    masks: Mapping[Path, Path] = field(default_factory=dict)

    def with_masks(self, sources: list[Path]) -> "_Command":
        if not self.flags.get("mask"):
            return self
        return replace(self, masks=dict(zip(sources, companions(self.flags["mask"], sources), strict=True)))

    def for_batch(self, files: list[tuple[Path, Path]]) -> "_Command":
        """Refuse, before any work, a batch in which one file's result would replace another's input."""
        if self.save_recipe is not None:
            raise InputError(
                "Each file of a folder has a recipe of its own, inside its result; leave out --save-recipe."
            )
        sources, targets = [source for source, _ in files], [target for _, target in files]
        command = self.with_masks(sources)
        masks = set(command.masks.values())
        check_apart([*self.spared, *masks, *sources], targets)
        return replace(command, batch=sorted([*masks, *targets], key=_name_of))

    def succeeds(self, source: Path, target: Path, client: Any) -> bool:
        try:
            self.run(source, target, client)
        except Exception as error:  # one file must not cost the others
            print(f"{source.name}: {sentence(error)}", file=sys.stderr)
            return False
        return True

    def run(self, source: Path, target: Path, client: Any) -> None:
        check_output(target, self.overwrite)
        job, sources = self._job(source)
        with progress_bar(source.name) as progress:
            outcome = run_to_file(
                job,
                target,
                sources,
                spared=[*self.spared, *self._named_like_maps_of(target)],
                recipe_path=self.save_recipe,
                overwrite=self.overwrite,
                maps=self.maps,
                client=client,
                progress=progress,
            )
        _print_report(outcome, target, after_warnings=f" ({source.name})" if self.batch else "")

    def _named_like_maps_of(self, target: Path) -> list[Path]:
        """Return the batch's files whose names start as those of this result's maps do."""
        if not self.maps:
            return []
        start = f"{stem(target)}_"
        first = bisect.bisect_left(self.batch, start, key=_name_of)
        end = bisect.bisect_left(self.batch, start + chr(sys.maxunicode), key=_name_of)
        return list(self.batch[first:end])

    def _job(self, source: Path) -> tuple[Job, list[Path]]:
        """Return the job and the files that it reads, first those that the command line names."""
        flags = self.flags | {"source": source}
        if source in self.masks:
            flags["mask"] = self.masks[source]
        with files_read() as opened:
            job = self.build(self.recipe, **flags)
        named = [Path(value) for value in flags.values() if isinstance(value, Path | str)]
        return job, list(dict.fromkeys([*(path for path in named if path in opened), *opened]))


def _name_of(path: Path) -> str:
    return path.name


def _print_report(outcome: Outcome, target: Path, after_warnings: str) -> None:
    stack = outcome.job.stack_shape
    slices = f", slice by slice over {' x '.join(map(str, stack))}" if stack else ""
    print(f"Wrote {target}{slices}.", *report(outcome), sep="\n", flush=True)
    for warning in warnings_of(outcome.result):
        print_warning(warning + after_warnings)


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
