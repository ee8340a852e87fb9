"""Seconds since 1970 as a sample's time."""

from datetime import UTC, datetime


def as_text(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.replace("+00:00", "Z")
