"""The replay command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..io import read_recipe
from ..jobs import replay_run
from ._commands import Source
from ._generated import Ending, Maps, Output, Overwrite, SaveRecipe, Scheduler, Verbose


def _files(what: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{what}, or none. Give it once for each step that had one.")


def replay(
    recipe_file: Annotated[
        Path, typer.Argument(metavar="RECIPE", help="A recipe, or a saved result that carries one.")
    ],
    source: Source,
    output: Output,
    mask: Annotated[list[Path] | None, _files("A mask; for a folder, perhaps a folder of them")] = None,
    like: Annotated[list[Path] | None, _files("The image whose grid is taken")] = None,
    flat: Annotated[list[Path] | None, _files("A flat field")] = None,
    dark: Annotated[list[Path] | None, _files("A dark field")] = None,
    values_file: Annotated[list[Path] | None, _files("The values of a table's lines")] = None,
    sensitivities: Annotated[list[Path] | None, _files("Coil sensitivity maps")] = None,
    noise: Annotated[list[Path] | None, _files("A noise scan")] = None,
    keep_values: Annotated[
        bool,
        typer.Option("--keep-values", help="Take the values that were chosen then, and choose none anew."),
    ] = False,
    save_recipe: SaveRecipe = None,
    maps: Maps = False,
    overwrite: Overwrite = False,
    ending: Ending = "tif",
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Run every step of a recipe on another file, or on each of a folder.

    Options that were given stay. What was automatic, such as a noise level or a center of rotation, is chosen anew.
    """
    from ._execute import execute

    files = {
        "mask": mask,
        "like": like,
        "flat": flat,
        "dark": dark,
        "values_file": values_file,
        "sensitivities": sensitivities,
        "noise": noise,
    }
    work = replay_run(
        read_recipe(recipe_file), {need: paths for need, paths in files.items() if paths}, keep_values
    )
    execute(
        work,
        source,
        output=output,
        recipe_file=recipe_file,
        save_recipe=save_recipe,
        maps=maps,
        overwrite=overwrite,
        ending=ending,
        scheduler=scheduler,
        verbose=verbose,
    )
