"""What the commands write: files, lines on the terminal, and progress."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from driftgraph import ParameterError

OUT_FORMATS = (".json", ".csv", ".graphml", ".npz")
REPORT_FORMATS = (".html", ".htm")


def check_outputs(file: str, out: Path | None, report: Path | None) -> None:
    """Refuse --out and --report before the work starts, if they could not be written after it."""
    for flag, path, formats in (("--out", out, OUT_FORMATS), ("--report", report, REPORT_FORMATS)):
        if path is None:
            continue
        if path.suffix.lower() not in formats:
            raise ParameterError(f"{flag} must end in one of {', '.join(formats)}, not {path.name}")
        if not path.parent.is_dir():
            raise ParameterError(f"{flag}: there is no folder {path.parent}")
        if path.is_dir():
            raise ParameterError(f"{flag}: {path} is a folder")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise ParameterError(f"{flag}: {path} cannot be written")
        if path.exists() and os.path.exists(file) and path.samefile(file):
            raise ParameterError(f"{flag} would overwrite the input file {file}")


def write_output(path: Path, content: bytes) -> None:
    """Replace `path` in one step, so that a failure leaves the earlier file whole."""
    target = path.resolve()
    partial = target.with_name(f".driftgraph-{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    say(f"Wrote {path}")


def printable(text: str) -> str:
    """`text` with control characters written out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """A line on standard error, above the progress bar if there is one."""
    print(printable(message), file=sys.stderr, flush=True)


def show_result(text: str) -> None:
    """A line on standard output. If nobody reads that any more, the work goes on."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_notes(notes: Sequence[str], prefix: str = "Note") -> None:
    for note in notes:
        say(f"{getattr(note, 'prefix', prefix)}: {note}")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float | None, str], None]]:
    """A bar on standard error, if that is a terminal. Yields `update(fraction or None, text)`."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, soft_wrap=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[text]}", markup=False),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        # Redirected results must not be drawn on the bar's terminal instead.
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task(description, total=None, text="")

    def update(fraction: float | None, text: str = "") -> None:
        bar.update(task, total=None if fraction is None else 1, completed=fraction, text=text)

    with bar:
        yield update


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
