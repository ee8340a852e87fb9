"""Log lines on standard error: JSON for machines, plain text on a terminal."""

import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

from driftgraph_app.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: tuple[str, ...]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = secrets

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), self._clean(record.getMessage())
        fields = dict(getattr(record, "fields", {}))
        if current := request_id.get():
            fields["request_id"] = current
        fields = {k: self._clean(v) if isinstance(v, str) else v for k, v in fields.items()}
        trace = self._clean(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            line = {"time": when, "level": level, "logger": record.name, "message": message}
            return orjson.dumps(line | fields | ({"exception": trace} if trace else {})).decode()
        pairs = "".join(f" {name}={value!r}" for name, value in fields.items())
        return f"{when[11:19]} {level:7} {message}{pairs}\n{trace}".rstrip()

    def _clean(self, text: str) -> str:
        # A client may paste its key where it does not belong, such as into the path.
        for secret in self._secrets:
            text = text.replace(secret, "[key]")
        return text.encode(errors="backslashreplace").decode()


def configure(settings: Settings) -> None:
    style = settings.log_format
    as_json = style == "json" or (style == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json, tuple(settings.callers)))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # Only our own level follows the setting: at debug, the WebSocket library logs headers.
    logging.getLogger("driftgraph").setLevel(settings.log_level.upper())
    logging.getLogger("driftgraph_app").setLevel(settings.log_level.upper())
