"""The name of every Redis key that jobs use, apart from RQ's own."""

_PREFIX = "dg:{jobs}"

INDEX = f"{_PREFIX}:index"  # sorted set: every job's id, in the order of submission
EXPIRY = f"{_PREFIX}:expiry"  # sorted set: ended jobs, by when they expire
LIVE = f"{_PREFIX}:live"  # hash: queued or running job -> bytes of input
KEPT = f"{_PREFIX}:kept"  # hash: ended job -> bytes of status and result
QUEUED = f"{_PREFIX}:queued"  # set: jobs that no worker is on
WORKERS = f"{_PREFIX}:workers"  # sorted set: workers, by their last sign of life
TOTALS = f"{_PREFIX}:totals"  # hash: outcome and duration counters, and the sum of KEPT
UNCLAIMED = f"{_PREFIX}:unclaimed"  # sorted set: inputs and drafts being written, by deadline
REPLICATED = f"{_PREFIX}:replicated"  # written for a moment, for WAIT to wait on
RECOVERY_LOCK = f"{_PREFIX}:swept"  # exists for a moment after each recovery pass

KEPT_BYTES = "kept_bytes"  # that sum's field

# RQ queues. Workers help with a search only when no job is waiting to start.
JOB_QUEUE = "driftgraph"
SEARCH_QUEUE = "driftgraph-search"


def job(job_id: str) -> str:
    """A hash: the job's state, and the tasks and outcomes of its search."""
    return f"{_PREFIX}:job:{job_id}"


def job_input(job_id: str) -> str:
    return f"{job(job_id)}:input"


def job_result(job_id: str) -> str:
    return f"{job(job_id)}:result"


def draft(ticket: str) -> str:
    """A result while it is being written."""
    return f"{_PREFIX}:draft:{ticket}"


def lease(ticket: str) -> str:
    """Exists for as long as the ticket's worker keeps renewing it."""
    return f"{_PREFIX}:lease:{ticket}"


def idempotency(digest: str) -> str:
    return f"{_PREFIX}:key:{digest}"
