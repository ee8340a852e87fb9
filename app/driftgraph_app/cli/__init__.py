"""The `driftgraph` command."""

import sys
from typing import Annotated

import typer

import driftgraph
from driftgraph_app.cli import (
    backtest,
    backup,
    changes,
    compare,
    explain,
    fit,
    follow,
    migrate,
    send,
    serve,
    track,
    worker,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables could show a key.
    pretty_exceptions_enable=False,
)
for command in (
    serve.serve,
    worker.worker,
    send.send,
    track.track,
    backtest.backtest,
    fit.command,
    changes.changes,
    compare.compare,
    explain.explain,
    migrate.migrate,
    backup.backup,
    backup.restore,
):
    app.command()(command)
app.add_typer(follow.app, name="follow")


def _print_version(asked: bool) -> None:
    if asked:
        print(driftgraph.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn how the dependencies among many variables change over time."""


def main() -> None:
    try:
        app(prog_name="driftgraph")
    except (driftgraph.DriftgraphError, OSError) as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: the table is too large for the memory that is free. Use a part of it")
