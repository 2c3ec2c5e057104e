"""The napari-reconstruct command. Nothing heavy is imported until a command runs."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from .. import __version__
from ..algorithms.core import InputError, describe_error
from . import _commands, _interrupts
from ._compare import compare
from ._console import escape_unencodable
from ._demo import demo
from ._generated import command_for
from ._replay import replay

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Reconstruct images from incomplete or irregular data. Parameters that you leave out are chosen for you."""
    if version or context.invoked_subcommand is None:
        print(__version__ if version else context.get_help())
        raise typer.Exit


app.command()(demo)
for _build in (
    _commands.ct,
    _commands.mri,
    _commands.inpaint,
    _commands.denoise,
    _commands.smooth,
    _commands.resample,
    _commands.grid,
):
    app.command(_build.__name__)(command_for(_build))
app.command()(compare)
app.command()(replay)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 2 for bad input, 130 after Ctrl-C."""
    escape_unencodable()
    try:
        status = app(arguments, prog_name="napari-reconstruct", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        status = _interrupts.STATUS
    except Exception as error:
        # Typer's errors of usage are known by this method, as their classes have moved between its releases.
        usage = getattr(error, "format_message", None)
        if usage is None and not isinstance(error, InputError | MemoryError):
            raise
        line = (
            describe_error(error)
            if usage is None
            else f"{' '.join(usage().split()).rstrip('.')}; see --help."
        )
        print(line, file=sys.stderr)
        return 2
    if status == _interrupts.STATUS:
        _interrupts.announce()
    return int(status)


def main() -> None:
    _interrupts.listen()
    sys.exit(run())
