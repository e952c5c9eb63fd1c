"""Puts the commands together."""

import importlib
import signal
from types import ModuleType
from typing import Annotated

import typer

from hil.cli.commands import COMMANDS
from hil.cli.failures import reporting_failures

app = typer.Typer(
    name="bittrue",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"bittrue {version('bittrue')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Write a tracker once in Python. Get a bit-true model, integer C, and proof that a board agrees.

    Exit status: 0 passed, 1 a verdict failed, 2 bad usage or input, 3 build or link failure.
    """


def _register(name: str, module: ModuleType) -> None:
    if not hasattr(module, "SUBCOMMANDS"):
        app.command(name, short_help=_first_line(module.command))(reporting_failures(module.command))
        return
    group = typer.Typer(help=module.__doc__, no_args_is_help=True, rich_markup_mode=None)
    for verb, command in module.SUBCOMMANDS.items():
        group.command(verb, short_help=_first_line(command))(reporting_failures(command))
    app.add_typer(group, name=name, short_help=_first_line(module))


def _first_line(documented: object) -> str:
    """For the list of commands, which would otherwise cut it short."""
    return (documented.__doc__ or "").partition("\n")[0]


for _name, _module in COMMANDS.items():
    _register(_name, importlib.import_module(f"hil.cli.commands.{_module}"))


def main() -> None:
    """Run the command line and exit with its status."""
    # Being told to end unwinds as Ctrl-C does, so that no emulator and no partial file is left behind.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    app(prog_name="bittrue")
