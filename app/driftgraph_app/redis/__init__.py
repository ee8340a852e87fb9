"""The one place that connects to Redis, checks the server and translates its errors."""

from driftgraph_app.redis.blocking import connect, is_up
from driftgraph_app.redis.errors import cause_of, is_full, is_outage, refusal_for, refuses_writes
from driftgraph_app.redis.router import Router, Script

__all__ = [
    "Router",
    "Script",
    "cause_of",
    "connect",
    "is_full",
    "is_outage",
    "is_up",
    "refusal_for",
    "refuses_writes",
]
