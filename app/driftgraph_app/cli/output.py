"""What the commands write: files, lines on the terminal, and progress."""

from __future__ import annotations

import errno
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from driftgraph import ParameterError

OUT_FORMATS = (".json", ".csv", ".graphml", ".npz")
REPORT_FORMATS = (".html", ".htm")


def check_outputs(
    file: str,
    out: Path | None,
    report: Path | None,
    kinds: Sequence[str] = OUT_FORMATS,
    figure: Path | None = None,
) -> None:
    """Refuse the files to write before the work starts, if they could not be written after it."""
    asked = ("--out", out, kinds), ("--report", report, REPORT_FORMATS)
    for flag, path, formats in (*asked, ("--figure", figure, (".svg", ".pdf"))):
        if path is None:
            continue
        if path.suffix.lower() not in formats:
            raise ParameterError(f"{flag} must end in one of {', '.join(formats)}, not {path.name}")
        folder = Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent
        if not folder.is_dir():
            raise ParameterError(f"{flag}: there is no folder {folder}")
        if path.is_dir():
            raise ParameterError(f"{flag}: {path} is a folder")
        needed = [path] * path.exists() + [folder] * (not _is_special(path))
        if not all(os.access(each, os.W_OK) for each in needed):
            raise ParameterError(f"{flag}: {path} cannot be written")
        if path.exists() and os.path.exists(file) and path.samefile(file):
            raise ParameterError(f"{flag} would overwrite the input file {file}")


def write_output(path: Path, content: bytes) -> None:
    if _is_special(path):
        path.write_bytes(content)
    else:
        _replace(path.resolve(), content)
    say(f"Wrote {path}")


def _is_special(path: Path) -> bool:
    """Whether it is a named pipe or a device, which is written to and never replaced."""
    return path.exists() and not path.is_file()


def _replace(target: Path, content: bytes) -> None:
    """In one step, so that a failure leaves the earlier file whole, and for the same readers."""
    partial = target.with_name(f".driftgraph-{os.getpid()}.partial")
    try:
        if target.exists():
            partial.touch(0o600)
            earlier = target.stat()
            # Only root may give a file away, and Windows has no owners of this kind.
            for owner in (-1, earlier.st_uid):
                with suppress(PermissionError, AttributeError):
                    os.chown(partial, owner, earlier.st_gid)
            shutil.copystat(target, partial)
        partial.write_bytes(content)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def printable(text: str) -> str:
    """`text` with control characters written out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    """A line on standard error, above the progress bar if there is one."""
    _print(printable(message), sys.stderr)


def show_result(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    _print(printable(text).encode(encoding, "backslashreplace").decode(encoding), sys.stdout)


def _print(line: str, stream: TextIO) -> None:
    """If the pipe or the terminal has closed, the work goes on."""
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_notes(notes: Sequence[str], prefix: str = "Note") -> None:
    for note in notes:
        text = note.replace(
            "set missing_codes to none, or to", "give --param missing_codes=none, or"
        )
        say(f"{getattr(note, 'prefix', prefix)}: {text}")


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

    bar.start()
    try:
        yield update
    finally:
        # The terminal may have closed.
        with suppress(OSError):
            bar.stop()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def columns(rows: Sequence[Sequence[str]], aligned: str) -> str:
    """A table, with < or > in `aligned` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, aligned, widths, strict=True) for row in rows)
    return "\n".join("".join(f"  {x:{side}{n}}" for x, side, n in row).rstrip() for row in cells)
