"""`driftgraph follow`: a running system's readings to a stream, as they come."""

import hashlib
import logging
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftgraph import ParameterError
from driftgraph.data.durations import parse_duration
from driftgraph.options import ONLINE
from driftgraph_app.cli import arguments, output

if TYPE_CHECKING:
    from driftgraph_app.follow.source import Source

app = typer.Typer(no_args_is_help=True, help="Feed a stream from Prometheus or an MQTT broker.")

_ACCESS = "Access to the source"

Stream = Annotated[
    str, typer.Option(metavar="NAME", help="The stream. It is created if it does not exist.")
]
Step = Annotated[str, typer.Option(metavar="TIME", help="The time between rows, such as 15s.")]
Model = Annotated[arguments.OnlineModelName | None, typer.Option(help=arguments.ONLINE_MODEL_HELP)]
Params = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="A model's parameter. Repeatable.")
]
MaxSeries = Annotated[int, typer.Option(metavar="N", min=1, help="Refuse more series than this.")]
NoPage = Annotated[
    bool, typer.Option("--no-page", help="For a trial: the service sends no alerts of these rows.")
]
User = Annotated[str | None, typer.Option(metavar="NAME", rich_help_panel=_ACCESS)]


def _file(text: str) -> object:
    return typer.Option(
        metavar="FILE", exists=True, dir_okay=False, help=text, rich_help_panel=_ACCESS
    )


PasswordFile = Annotated[Path | None, _file("Or set DRIFTGRAPH_SOURCE_PASSWORD.")]
TokenFile = Annotated[Path | None, _file("A bearer token. Or set DRIFTGRAPH_SOURCE_TOKEN.")]
CaFile = Annotated[Path | None, _file("The authorities to trust, in PEM.")]
CertFile = Annotated[Path | None, _file("A client certificate, in PEM.")]
KeyFile = Annotated[Path | None, _file("Its key, unless that is in the same file.")]


def _repeatable(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=f"{text} Repeatable.")


@app.command()
def prometheus(
    source: Annotated[str, typer.Argument(metavar="URL", help="Such as http://127.0.0.1:9090.")],
    query: Annotated[
        list[str],
        typer.Option(metavar="PROMQL", help="Repeatable. NAME=PROMQL names its nodes NAME{...}."),
    ],
    stream: Stream,
    step: Step = "15s",
    since: Annotated[
        str, typer.Option(metavar="TIME", help="The history that a new stream starts with.")
    ] = "24h",
    delay: Annotated[
        str, typer.Option(metavar="TIME", help="How long a row waits for late samples.")
    ] = "10s",
    once: Annotated[bool, typer.Option("--once", help="Stop at the present. It may page.")] = False,
    no_page: NoPage = False,
    allow_partial: Annotated[
        bool, typer.Option("--allow-partial", help="Store answers that say they are incomplete.")
    ] = False,
    url: arguments.UrlOption = arguments.DEFAULT_URL,
    model: Model = None,
    param: Params = None,
    max_series: MaxSeries = 500,
    user: User = None,
    password_file: PasswordFile = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    header: Annotated[list[str] | None, _repeatable("TEXT", "As 'X-Scope-OrgID: team'.")] = None,
) -> None:
    """Backfill a stream from PromQL queries, then keep up. Each series is a node."""
    from driftgraph_app.follow.credentials import Credentials
    from driftgraph_app.follow.prometheus.api import Api
    from driftgraph_app.follow.prometheus.source import Prometheus

    credentials = Credentials(user, password_file, token_file, ca_file, cert_file, key_file)
    queries = Prometheus(
        Api(source, credentials, header or (), allow_partial),
        query,
        step=_step(step),
        since=_seconds("--since", since),
        delay=_seconds("--delay", delay),
        max_series=max_series,
    )
    _run(queries, _step(step), url, stream, model, param, not no_page, once)


@app.command()
def mqtt(
    source: Annotated[
        str, typer.Argument(metavar="URL", help="Such as mqtt://127.0.0.1:1883, or mqtts://.")
    ],
    topic: Annotated[
        list[str], typer.Option(metavar="FILTER", help="Such as 'plant/#'. Repeatable.")
    ],
    stream: Stream,
    step: Step = "1s",
    time_field: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The JSON field with a reading's time. The broker then keeps what comes while "
            "this command is away.",
        ),
    ] = None,
    delay: Annotated[
        str, typer.Option(metavar="TIME", help="With --time-field: how long a row waits.")
    ] = "5s",
    name_field: Annotated[
        list[str] | None, _repeatable("NAME", "The JSON field that tells a topic's devices apart.")
    ] = None,
    field: Annotated[list[str] | None, _repeatable("GLOB", "Only these, as 'ENERGY.*'.")] = None,
    drop: Annotated[list[str] | None, _repeatable("GLOB", "Not these, as '*.RSSI'.")] = None,
    hold: Annotated[
        str, typer.Option(metavar="TIME", help="How long a value stands until the next one comes.")
    ] = "0s",
    no_page: NoPage = False,
    url: arguments.UrlOption = arguments.DEFAULT_URL,
    model: Model = None,
    param: Params = None,
    max_series: MaxSeries = 500,
    user: User = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    client_id: Annotated[str, typer.Option(metavar="ID", rich_help_panel=_ACCESS)] = "",
) -> None:
    """Put topics' numbers on one time grid. Each topic, or field of its JSON, is a node."""
    from driftgraph_app.follow.credentials import Credentials
    from driftgraph_app.follow.mqtt.payloads import Payloads
    from driftgraph_app.follow.mqtt.source import Mqtt

    if not client_id.isprintable() or len(client_id) > 256:
        raise ParameterError("--client-id must be printable, and at most 256 characters")
    if time_field and not client_id:
        # Every broker must take an id of 23 letters and digits.
        identity = repr((url, stream, sorted(topic))).encode()
        client_id = f"driftgraph{hashlib.sha256(identity).hexdigest()[:13]}"
    messages = Mqtt(
        source,
        topic,
        Credentials(user, password_file, None, ca_file, cert_file, key_file),
        Payloads(time_field, name_field or (), field or (), drop or ()),
        step=_step(step),
        delay=_seconds("--delay", delay) if time_field else 0.0,
        max_series=max_series,
        hold=_seconds("--hold", hold),
        client_id=client_id,
    )
    _run(messages, _step(step), url, stream, model, param, not no_page)


def _seconds(flag: str, text: str) -> float:
    return parse_duration(text, flag, allow_zero=True).seconds


def _step(text: str) -> float:
    seconds = _seconds("--step", text)
    if seconds < 0.01 or round(seconds, 3) != round(seconds, 6):
        raise ParameterError(f"--step must be whole milliseconds, and at least 10ms, not {text}")
    return seconds


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        output.say(record.getMessage())


def _run(
    source: "Source",
    step_s: float,
    url: str,
    stream: str,
    model: str | None,
    pairs: list[str] | None,
    pages: bool,
    once: bool = False,
) -> None:
    from driftgraph_app.client import Client
    from driftgraph_app.follow.loop import follow, summary
    from driftgraph_app.follow.source import log
    from driftgraph_app.follow.target import Target

    params = arguments._parse_pairs(ONLINE, pairs or ())
    log.handlers, log.propagate = [_Say()], False
    log.setLevel(logging.INFO)
    if once and pages:
        output.say(
            "Note: alerts of the last 15 minutes may page someone. For a trial, add --no-page."
        )
    # The loop does the retrying, as it must first see where the stream ends.
    with Client(url, retry_s=0) as client:
        target = Target(client, stream, model, params, step_s, lasting=not once, pages=pages)
        # A container's first process gets no default action.
        usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        try:
            follow(source, target, once)
        except (KeyboardInterrupt, SystemExit):
            output.say(f"Stopped. {summary(target)}")
            raise
        finally:
            signal.signal(signal.SIGTERM, usual)
    output.show_result(summary(target))
