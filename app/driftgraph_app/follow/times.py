"""Samples' times, between text and seconds since 1970."""

from datetime import UTC, datetime


def as_text(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def as_moment(time: object) -> datetime | None:
    """From ISO 8601 text, which is in UTC unless it has an offset. None for anything else."""
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else None
    except ValueError:
        return None
    return moment and moment.replace(tzinfo=moment.tzinfo or UTC)
