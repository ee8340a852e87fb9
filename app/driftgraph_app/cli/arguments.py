"""The arguments and flags that `send`, `track` and `fit` share."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, Literal

import typer

from driftgraph import InputError, ParameterError
from driftgraph.options import add_prominent, options_of, parse_option

if TYPE_CHECKING:
    from driftgraph_app.tables import ReadOptions

OnlineModelName = Literal["ggm", "sem", "sbm"]
ONLINE_MODEL_HELP = "ggm: partial correlations. sem: structural equations. sbm: smooth signals."

FileArgument = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A table: CSV or other text, Excel, Parquet, JSON, NDJSON or npy, zipped or not. "
        "'-' is standard input.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the result as .json, .csv, .graphml or .npz."),
]
EvidenceOption = Annotated[
    bool, typer.Option("--evidence", help="Give a CSV each edge's p-value and interval.")
]
FigureOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the graphs as .svg or .pdf.")
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained HTML report.")
]
UrlOption = Annotated[
    str,
    typer.Option(
        envvar="DRIFTGRAPH_URL", help="The service. Its key comes from DRIFTGRAPH_API_KEY."
    ),
]
DEFAULT_URL = "http://127.0.0.1:8000"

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
    "sheet": (
        str,
        "--sheet",
        "NAME",
        "The worksheet, or file in a zip: a name, a number or 'all'.",
    ),
    "pivot": (str, "--pivot", "COLUMN", "In a long table, the column that names the variables."),
    "resample": (str, "--resample", "STEP", "Take the means of each step, such as 15s or 1min."),
    "transpose": (bool, "--transpose/--no-transpose", None, "Whether each row is a variable."),
    "timezone": (str, "--timezone", "NAME", "The zone in which days begin: Europe/Berlin."),
}


Command = Callable[..., None]


def with_shared_flags(models: Collection[str]) -> Callable[[Command], Command]:
    """Give a command the flags of these models and of the reader.

    What the user gave, and nothing else, reaches its arguments `params` and `read`.
    """
    flags = _model_flags(models)
    for name, (kind, spelling, metavar, text) in _READ_OPTIONS.items():
        flag = typer.Option(
            spelling, metavar=metavar, help=text, rich_help_panel="Reading the file"
        )
        flags[name] = Annotated[kind | None, flag]

    def decorate(command: Command) -> Command:
        # `read` is annotated with a class that is imported only for type checking.
        namespace = {**command.__globals__, "ReadOptions": Any}
        own = inspect.signature(command, eval_str=True, globals=namespace).parameters
        parameters = [own[name] for name in own if name not in ("params", "read")] + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for name, flag in flags.items()
        ]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {name: arguments.pop(name, None) for name in flags}
            read = _read_options({name: given[name] for name in _READ_OPTIONS})
            params = _parse_pairs(models, given.get("param") or ())
            add_prominent(models, params, given)
            command(read=read, params=params, **arguments)

        vars(wrapper)["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        del wrapper.__wrapped__
        return wrapper

    return decorate


def _model_flags(models: Collection[str]) -> dict[str, Any]:
    options, flags = options_of(models), dict[str, Any]()
    for option in options:
        if option.prominent:
            flag = typer.Option(metavar="VALUE", help=option.help)
            flags.setdefault(option.name, Annotated[str | None, flag])
    names = ", ".join(sorted({option.name for option in options}))
    pair = typer.Option(
        metavar="NAME=VALUE", help=f"A parameter of the model. Repeatable: {names}."
    )
    return flags | {"param": Annotated[list[str] | None, pair]} if options else {}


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


def _parse_pairs(models: Collection[str], pairs: Iterable[str]) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not (name and equals and text):
            raise ParameterError(f"--param takes NAME=VALUE, such as alpha=0.1, not {pair!r}")
        name = name.replace("-", "_")
        params[name] = parse_option(models, name, text)
    return params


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
