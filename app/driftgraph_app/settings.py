"""Every setting and limit of the service. Each also comes from a DRIFTGRAPH_* variable."""

import base64
import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from driftgraph import ParameterError, TooLargeError
from driftgraph.data.durations import parse_duration

MIB = 2**20
_MAKE_A_SECRET = "Make one with: echo whsec_$(openssl rand -base64 32)"


def _split_commas(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def _as_path_prefix(path: str) -> str:
    prefix = f"/{path.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", prefix, re.ASCII):
        raise ValueError("give a path of letters, digits and -._~, such as /driftgraph")
    return prefix


def _as_web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or " " in url:
        raise ValueError("give an address such as http://host:9093 or https://host/path")
    return url


def webhook_key(secret: str) -> bytes:
    text = secret.removeprefix("whsec_").rstrip("=")
    if not re.fullmatch(r"[A-Za-z0-9+/]+", text) or len(text) % 4 == 1:
        raise ValueError(f"it must be whsec_ and base64. {_MAKE_A_SECRET}")
    return base64.b64decode(text + "==")


class Key(NamedTuple):
    """Who is calling. A key sees only the streams whose ids start with its `prefix`."""

    name: str | None = None
    writes: bool = True
    prefix: str = ""


def _named_key(line: str) -> tuple[str, Key]:
    if not (
        match := re.fullmatch(r"([\w.@-]{1,64}) +(read|write) +([\w.:-]*)\* +(\S+)", line, re.ASCII)
    ):
        raise ValueError(
            "give a name, read or write, streams and the key, as in: db write db-* KEY"
        )
    name, access, prefix, secret = match.groups()
    return secret, Key(name, access == "write", prefix)


CommaList = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split_commas)]
MessageType = Literal[
    "driftgraph.alert",
    "driftgraph.incident.opened",
    "driftgraph.incident.closed",
    "driftgraph.no_data.opened",
    "driftgraph.no_data.closed",
]
WebAddress = Annotated[str, AfterValidator(_as_web_address)]


class JobSettings(BaseModel):
    """A job carries these limits with it, so workers need none of them."""

    job_workers: int = Field(2, ge=0, le=256)
    max_upload_bytes: PositiveInt = 128 * MIB
    max_job_cells: PositiveInt = 20_000_000
    max_job_nodes: PositiveInt = 2000
    max_queued_jobs: PositiveInt = 100
    max_queued_bytes: PositiveInt = 1024 * MIB
    max_job_result_bytes: PositiveInt = 256 * MIB
    max_kept_bytes: PositiveInt = 2048 * MIB
    max_job_watchers: PositiveInt = 500
    job_timeout_s: PositiveFloat = 3600
    job_queue_timeout_s: PositiveFloat = 86_400
    job_memory_bytes: PositiveInt = 4096 * MIB
    job_attempts: PositiveInt = 3
    job_result_ttl_s: PositiveInt = 86_400
    job_store_share: float = Field(0.25, gt=0, le=1)
    redis_wait_replicas: int = Field(0, ge=0, le=16)
    allow_volatile_store: bool = False

    def check_size(self, rows: int, nodes: int) -> None:
        for count, what, setting in (
            (nodes, "variables", "max_job_nodes"),
            (rows * nodes, "cells", "max_job_cells"),
        ):
            if count > (limit := getattr(self, setting)):
                raise TooLargeError(
                    f"the data has {count:,} {what}, over the limit of {limit:,} "
                    f"(DRIFTGRAPH_{setting.upper()})"
                )


class Settings(BaseSettings, JobSettings):
    model_config = SettingsConfigDict(
        env_prefix="DRIFTGRAPH_", env_ignore_empty=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path("driftgraph-data")
    redis_url: str | None = Field(
        None, repr=False, pattern=r"^(rediss?(\+cluster|\+sentinel)?|unix)://"
    )
    jobs_redis_url: str | None = Field(None, repr=False, pattern=r"^(rediss?(\+sentinel)?|unix)://")
    root_path: Annotated[str, AfterValidator(_as_path_prefix)] = ""
    processes: int = Field(1, ge=1, le=256)
    demo: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"
    drain_timeout_s: PositiveInt = 25
    redis_timeout_s: PositiveFloat = 5.0
    redis_connections: PositiveInt = 32

    api_keys: CommaList = Field((), repr=False)
    read_keys: CommaList = Field((), repr=False)
    named_keys: CommaList = Field((), repr=False)
    allow_unauthenticated: bool = False
    allowed_hosts: CommaList = ()

    alertmanager_url: Annotated[
        tuple[WebAddress, ...], NoDecode, BeforeValidator(_split_commas)
    ] = Field((), repr=False)
    webhook_url: WebAddress | None = Field(None, repr=False)
    webhook_secret: CommaList = Field((), repr=False)
    webhook_types: Annotated[tuple[MessageType, ...], NoDecode, BeforeValidator(_split_commas)] = (
        "driftgraph.alert",
    )
    public_url: WebAddress | None = None

    max_body_bytes: PositiveInt = 32 * MIB
    max_import_bytes: PositiveInt = 2048 * MIB  # Two snapshots as large as Redis takes, in base64.
    max_buffered_bytes: PositiveInt = 512 * MIB
    body_timeout_s: PositiveFloat = 30.0
    max_nesting: PositiveInt = 32
    max_requests: PositiveInt = 4096
    max_nodes: PositiveInt = 2000
    max_rows: PositiveInt = 100_000
    max_steps: PositiveInt = 100
    max_request_work: PositiveInt = 4_000_000_000
    max_waiting_requests: PositiveInt = 1024
    max_replays: PositiveInt = 16
    max_streams: PositiveInt = 20_000
    max_subscribers: PositiveInt = 5_000

    retained_samples: PositiveInt = 10_000
    retained_bytes: PositiveInt = 16 * MIB
    retained_changes: PositiveInt = 1_000
    retained_idempotency_keys: PositiveInt = 100_000
    idempotency_ttl_s: PositiveInt = 86_400
    cache_bytes: PositiveInt = 512 * MIB
    cache_idle_s: PositiveFloat = 120.0
    metrics_streams: int = Field(100, ge=0)

    @field_validator("*", mode="before")
    @classmethod
    def _in_seconds(cls, value: Any, info: ValidationInfo) -> Any:
        timed = str(info.field_name).endswith("_s") and isinstance(value, str)
        return parse_duration(value, "it").seconds if timed else value

    @field_validator("named_keys")
    @classmethod
    def _each_once(cls, lines: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        others = {*info.data["api_keys"], *info.data["read_keys"]}
        if len(dict(map(_named_key, lines)).keys() - others) < len(lines):
            raise ValueError("a key stands twice, here or in the other lists of keys")
        return lines

    @field_validator("webhook_secret")
    @classmethod
    def _can_sign(cls, secrets: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if info.data.get("webhook_url") and not list(map(webhook_key, secrets)):
            raise ValueError(f"DRIFTGRAPH_WEBHOOK_URL needs it. {_MAKE_A_SECRET}")
        return secrets

    @property
    def page_url(self) -> str:
        """Where users' browsers find the page, without a slash at the end."""
        host = "localhost" if self.host in ("0.0.0.0", "::") else self.host
        own = f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"
        url = (self.public_url or own).rstrip("/")
        return url if urlsplit(url).path else url + self.root_path

    @property
    def callers(self) -> dict[str, Key]:
        """Every key, by its secret."""
        keys = dict.fromkeys(self.read_keys, Key(writes=False)) | dict.fromkeys(
            self.api_keys, Key()
        )
        return keys | dict(map(_named_key, self.named_keys))

    @property
    def job_store_url(self) -> str | None:
        """None if streams are on a cluster, which RQ cannot use, and jobs were given no Redis."""
        on_cluster = "+cluster" in (self.redis_url or "").partition("://")[0]
        return self.jobs_redis_url or (None if on_cluster else self.redis_url)

    def for_jobs(self) -> JobSettings:
        """Without the rest of the settings, whose keys a helper process has no need of."""
        limits = {name: getattr(self, name) for name in JobSettings.model_fields}
        if self.job_store_url != self.redis_url:
            limits |= {"job_store_share": 1, "redis_wait_replicas": 0}
        return JobSettings(**limits)


def load_settings(**flags: Any) -> Settings:
    """Settings from the environment, overridden by those command-line flags that were given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        causes = (f"DRIFTGRAPH_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise ParameterError("bad setting " + "; ".join(causes)) from None
