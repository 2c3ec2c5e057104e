"""A command from a function that builds a job: its own flags, the operation's options, and the shared flags."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..algorithms.core import InputError, Keyword
from ..io import Recipe, is_array_name, read_recipe
from ..jobs import OPERATIONS, FileRun, Operation

# A recipe keeps these flags only where they name an array of the input.
_FIELDS = ("flat", "dark", "sensitivities", "noise")


Output = Annotated[
    Path,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE",
        help="The result: .tif, .ome.tif, .zarr, .nii.gz, .png or .npy. For a batch, a folder.",
    ),
]
SaveRecipe = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the recipe, as JSON.")]
Maps = Annotated[bool, typer.Option("--maps", help="Also write the result's maps beside it.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Verbose = Annotated[
    bool,
    typer.Option("--verbose", help="Also print the notes at a terminal. Redirected output always has them."),
]
Ending = Annotated[
    str, typer.Option("--format", metavar="ENDING", help="For a folder of inputs: the results' format.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Solve a stack's slices on this dask.distributed cluster."),
]


def _shared(
    output: Output,
    recipe_file: Annotated[
        Path | None,
        typer.Option(
            "--recipe",
            metavar="FILE",
            help="Take the options of a recipe's last step, or of a saved result's. Flags override them.",
        ),
    ] = None,
    save_recipe: SaveRecipe = None,
    maps: Maps = False,
    overwrite: Overwrite = False,
    ending: Ending = "tif",
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """The signature of the flags that every operation has."""


def command_for(build: Callable[..., Any]) -> Callable[..., None]:
    """Return the command whose job `build` makes from a recipe, an input file and its own flags."""
    operation = next(entry for entry in OPERATIONS.values() if entry.command == build.__name__)
    own = list(inspect.signature(build).parameters.values())[1:]
    shared = list(inspect.signature(_shared).parameters.values())
    keywords = operation.keywords | operation.preparation_keywords

    def command(**given: Any) -> None:
        from ._execute import execute

        recipe = _recipe(
            operation, given["recipe_file"], {name: given.pop(f"option_{name}") for name in keywords}
        )
        flags = {parameter.name: given.pop(parameter.name) for parameter in own}
        reading = recipe.reading | {
            name: flags[name] for name in Recipe._READING if flags.get(name) is not None
        }
        reading = {name: value for name, value in reading.items() if name in flags}
        _check_file_names(reading)
        for name in _FIELDS:
            if flags.get(name) and not is_array_name(flags["source"], flags[name]):
                del reading[name]
        execute(FileRun(build, replace(recipe, reading=reading), flags | reading), flags["source"], **given)

    parameters = [*own, *shared, *map(_flag, keywords.values())]
    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__doc__ = build.__doc__
    return command


def _check_file_names(reading: dict[str, Any]) -> None:
    """Readers ask whether these are files, which the system refuses to answer for a name that is too long."""
    for name in reading.keys() & {"angles", "trajectory", *_FIELDS}:
        try:
            Path(reading[name]).exists()
        except OSError as error:
            raise InputError(
                f"{name} is {reading[name]!r:.40}, which cannot be looked up ({error.strerror}); correct it."
            ) from None


def _flag(keyword: Keyword) -> inspect.Parameter:
    option = keyword.option
    names = [name.replace("_", "-") for name in (keyword.name, option.alias) if name]
    only = "".join(f" For {other} {', '.join(values)}." for other, values in option.only.items())
    default = option.unset if keyword.default is None else keyword.format(keyword.default)
    unit = " In degrees." if option.angle else ""
    text = f"{option.help}{unit}{only} [default: {default}]"
    if keyword.kind is bool:
        annotation: Any = Annotated[
            bool | None,
            typer.Option(*(f"--{name}/--no-{name}" for name in names), help=text, show_default=False),
        ]
    else:
        metavar = "|".join([*keyword.choices, *option.synonyms])
        if not metavar:
            metavar = "N" if keyword.kind is int else "X"
            if keyword.takes_many:
                metavar += ",..."
        annotation = Annotated[
            str | None,
            typer.Option(*(f"--{name}" for name in names), metavar=metavar, help=text, show_default=False),
        ]
    return inspect.Parameter(
        f"option_{keyword.name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _recipe(operation: Operation, file: Path | None, flags: dict[str, Any]) -> Recipe:
    def parsed(keywords: dict[str, Keyword]) -> dict[str, Any]:
        given = {name: flags[name] for name in keywords if flags[name] is not None}
        return {
            name: value if isinstance(value, bool) else keywords[name].parse(value)
            for name, value in given.items()
        }

    base = Recipe(operation.name) if file is None else operation.check(read_recipe(file))
    return replace(
        base,
        parameters=base.parameters | parsed(operation.keywords),
        preparation=base.preparation | parsed(operation.preparation_keywords),
    )
