"""What `send`, `track` and `fit` share: options, output files and progress."""

from __future__ import annotations

import functools
import inspect
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from driftgraph import InputError, ParameterError

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions

OUT_FORMATS = (".json", ".csv", ".graphml", ".npz")
REPORT_FORMATS = (".html", ".htm")

FileArgument = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A table: CSV or other text, Excel, Parquet, JSON, NDJSON or npy, gzipped or not. "
        "'-' is standard input.",
    ),
]
TransformOption = Annotated[
    str | None, typer.Option(help="log, diff, or log_return (for prices).", metavar="NAME")
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="A parameter of the model. Repeatable."),
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the result as .json, .csv, .graphml or .npz."),
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained HTML report.")
]

# Field of ReadOptions: its type, flags, metavar and help.
_READ_OPTIONS: dict[str, tuple[Any, str, str | None, str]] = {
    "columns": (list[str], "--columns", "A,B", "Use only these variables, in this order."),
    "drop": (list[str], "--drop", "A,B", "Leave out these columns."),
    "time_column": (str, "--time-column", "NAME", "The time column, or 'none'."),
    "time_format": (str, "--time-format", "PATTERN", "The times' pattern, such as %d/%m/%Y."),
    "day_first": (bool, "--day-first/--month-first", None, "How to read 01/02/2024."),
    "keep_order": (bool, "--keep-order", None, "Keep the rows' order, whatever their times."),
    "delimiter": (str, "--delimiter", "CHAR", "One character, 'tab' or 'space'."),
    "decimal": (str, "--decimal", "MARK", "The decimal mark: '.' or ','."),
    "missing": (list[str], "--missing", "TEXT", "A spelling of a missing cell. Repeatable."),
    "header": (bool, "--header/--no-header", None, "Whether the first row holds names."),
    "skip_lines": (int, "--skip-lines", "N", "Lines above the table."),
    "skip_footer": (int, "--skip-footer", "N", "Filled lines below the table."),
    "pad_rows": (bool, "--pad-rows", None, "Fill rows that are too short with missing cells."),
    "encoding": (str, "--encoding", "NAME", "The text encoding, such as cp1252."),
    "sheet": (str, "--sheet", "NAME", "The worksheet's name, or its number from 1."),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's options. They reach its argument `read` as a ReadOptions."""
    signature = inspect.signature(command)
    # `read` is annotated with a class that is imported only for type checking.
    namespace = {**command.__globals__, "ReadOptions": Any}
    own = inspect.signature(command, eval_str=True, globals=namespace).parameters
    parameters = [parameter for name, parameter in own.items() if name != "read"]
    for name, (kind, flags, metavar, text) in _READ_OPTIONS.items():
        option = typer.Option(flags, metavar=metavar, help=text, rich_help_panel="Reading the file")
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        read = _read_options({name: arguments.pop(name, None) for name in _READ_OPTIONS})
        command(read=read, **arguments)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del wrapper.__wrapped__
    return wrapper


def _read_options(given: dict[str, Any]) -> ReadOptions:
    from pydantic import ValidationError

    from driftgraph_app.tables import ReadOptions

    try:
        return ReadOptions(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        flag = _READ_OPTIONS[str(first["loc"][0])][1]
        reason = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise ParameterError(f"{flag} {reason}") from None


def parse_params(pairs: Iterable[str] | None, transform: str | None = None) -> dict[str, Any]:
    """The values of --param and --transform. A value is read as JSON, or else taken as text."""
    params: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals and text):
            raise ParameterError(f"--param takes NAME=VALUE, such as alpha=0.1, not {pair!r}")
        params[name.replace("-", "_")] = _parse_value(text)
    if transform is not None:
        value = _parse_value(transform.replace("-", "_"))
        if params.setdefault("transform", value) != value:
            raise ParameterError("--transform and --param transform=... disagree; give one")
    return params


def _parse_value(text: str) -> Any:
    words = {"none": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    for parse in (json.loads, float):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return text


def open_source(file: str) -> Path | BinaryIO:
    """What to hand to the reader for FILE."""
    if file == "-":
        return sys.stdin.buffer
    path = Path(file)
    if not path.exists():
        raise InputError(f"there is no file {file}")
    if path.is_dir():
        raise InputError(f"{file} is a folder, not a file")
    return path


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
        say(f"{prefix}: {note}")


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
