"""A typed client for the service: streams, subscriptions and jobs, with safe retries."""

from driftgraph_app.client.answers import (
    Alert,
    Event,
    Incident,
    Job,
    JobResult,
    Reading,
    Receipt,
    State,
    StreamInfo,
    Update,
)
from driftgraph_app.client.client import Client
from driftgraph_app.client.errors import ClientError, JobError, ServiceError, UnreachableError

__all__ = [
    "Alert",
    "Client",
    "ClientError",
    "Event",
    "Incident",
    "Job",
    "JobError",
    "JobResult",
    "Reading",
    "Receipt",
    "ServiceError",
    "State",
    "StreamInfo",
    "UnreachableError",
    "Update",
]
