"""`driftgraph backup` and `driftgraph restore`: all that a service holds, as one file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftgraph_app.cli.arguments import DEFAULT_URL, UrlOption
from driftgraph_app.cli.output import counted, show_result

if TYPE_CHECKING:
    from driftgraph_app.client import Client

File = Annotated[Path, typer.Argument(metavar="FILE", help="The backup, which is a zip archive.")]


def backup(file: File, url: UrlOption = DEFAULT_URL) -> None:
    """Save every stream and job of a running service to a file."""
    with _client(url) as client:
        streams, jobs, _ = client.backup(file)
    show_result(f"Saved {counted(streams, 'stream')} and {counted(jobs, 'job')} to {file}.")


def restore(
    file: File,
    url: UrlOption = DEFAULT_URL,
    skip_existing: Annotated[
        bool,
        typer.Option(
            "--skip-existing", help="Keep the streams that the service has, and restore the rest."
        ),
    ] = False,
) -> None:
    """Put a backup's streams and jobs into a running service. Nothing is overwritten."""
    with _client(url) as client:
        streams, jobs, skipped = client.restore(file, skip_existing=skip_existing)
    kept = f" Already there, and left unchanged: {skipped:,}." * bool(skipped)
    show_result(f"Restored {counted(streams, 'stream')} and {counted(jobs, 'job')}.{kept}")


def _client(url: str) -> "Client":
    from driftgraph_app.client import Client

    # The largest stream takes minutes on a busy machine.
    return Client(url, timeout_s=900)
