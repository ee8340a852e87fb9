"""What an error from Redis means, in words that name no address and no password."""

import logging
import re

from redis import exceptions

from driftgraph_app.refusal import Refusal

log = logging.getLogger("driftgraph")


class Unusable(exceptions.ConnectionError):
    """The store is not what its URL says. The message is fit for users."""


class Volatile(Unusable):
    """The store could lose what it acknowledges, so nothing is sent to it."""


class Unreplicated(exceptions.RedisError):
    """The primary has the write, but too few replicas confirmed it in time."""

    @classmethod
    def after(cls, confirmed: int, wanted: int) -> "Unreplicated":
        return cls(
            f"only {confirmed} of {wanted} replicas of the store confirmed the write in time "
            "(DRIFTGRAPH_REDIS_WAIT_REPLICAS)"
        )


# Refusals that pass without anyone changing the request, by their code.
_WRITES_REFUSED = {
    "OOM": "the store is full",
    "NOREPLICAS": "the store has too few replicas for its min-replicas-to-write (NOREPLICAS)",
    "MISCONF": "the store cannot write to its disk (MISCONF)",
}
_OUTAGES = _WRITES_REFUSED | {
    "READONLY": "the store is a read-only replica (READONLY)",
    "MASTERDOWN": "the store is a replica that has lost its primary (MASTERDOWN)",
    "UNBLOCKED": "the store has just become a replica (UNBLOCKED)",
    "LOADING": "the store is loading its data (LOADING)",
    "BUSY": "the store is busy with a script (BUSY)",
    "CLUSTERDOWN": "the cluster is down (CLUSTERDOWN)",
    "TRYAGAIN": "the stream's slot is being moved to another node (TRYAGAIN)",
}
_IS_A_CLUSTER = (
    "the store is a Redis Cluster: streams need a redis+cluster:// URL, and jobs a plain Redis "
    "in DRIFTGRAPH_JOBS_REDIS_URL"
)
_MISTAKES = {
    "NOPERM": "the store's user lacks a permission (NOPERM): see the ACL in the manual",
    "CROSSSLOT": _IS_A_CLUSTER,
    "MOVED": _IS_A_CLUSTER,
}
# Inside scripts and transactions the code is lost or moves into the text.
_CODE_IN_TEXT = re.compile(rf"\b({'|'.join(_OUTAGES | _MISTAKES)})\b")
_CODE_BY_TEXT = {"'maxmemory'": "OOM", "The user executing the script": "NOPERM"}
_CAUSE_BY_TEXT = {
    "CERTIFICATE_VERIFY_FAILED": (
        "TLS failed: the store's certificate is not trusted, has expired or names another host. "
        "Give its authority in the URL, as ?ssl_ca_certs=FILE"
    ),
    "CERTIFICATE_REQUIRED": (
        "TLS failed: the store wants a client certificate. Give it in the URL, as "
        "?ssl_certfile=FILE&ssl_keyfile=FILE"
    ),
    "[SSL": "TLS failed in the handshake: check that the port speaks TLS, and the certificates",
    "DB index": "the store has no database of the number in its URL",
    "cluster support disabled": "the store is not a cluster: use a redis:// URL",
    "unknown command 'SENTINEL'": "its URL names a server that is no Sentinel",
    "max number of clients": "the store has reached its maxclients",
    "No master found": "no Sentinel names a primary: check their addresses and the service's name",
}


def code_of(error: BaseException) -> str:
    text, code = str(error), getattr(error, "status_code", None)
    if code in _OUTAGES or code in _MISTAKES or not isinstance(error, exceptions.ResponseError):
        return code or ""
    if found := _CODE_IN_TEXT.search(text.rpartition("caused error: ")[2]):
        return found[1]
    return next((code for words, code in _CODE_BY_TEXT.items() if words in text), "")


def is_full(error: Exception) -> bool:
    return code_of(error) == "OOM"


def refuses_writes(error: Exception) -> bool:
    """Whether the store that raised this still answers reads."""
    return isinstance(error, Unreplicated) or code_of(error) in _WRITES_REFUSED


def is_outage(error: BaseException) -> bool:
    """Whether the same call can succeed later: the store is away, failing over, or full."""
    away = exceptions.ConnectionError, exceptions.TimeoutError, Unreplicated
    return isinstance(error, away) or code_of(error) in _OUTAGES


def cause_of(error: BaseException) -> str | None:
    """None if all that is known is that the store does not answer."""
    if isinstance(error, Unusable | Unreplicated):
        return str(error)
    if isinstance(error, exceptions.AuthenticationError) or "unauthenticated" in str(error):
        return "authentication failed: the store refused the user and password in its URL"
    if cause := (_OUTAGES | _MISTAKES).get(code_of(error)):
        return cause
    return next((cause for words, cause in _CAUSE_BY_TEXT.items() if words in str(error)), None)


def refusal_for(error: exceptions.RedisError) -> Refusal:
    if is_full(error):
        detail = (
            "the store is full, so nothing was written: delete streams, or give the embedded "
            "store more disk space and any other more memory"
        )
        return Refusal(503, detail, retry_after_s=5)
    if isinstance(error, Volatile):
        return Refusal(503, str(error), retry_after_s=5)
    if not is_outage(error):
        log.error("the store refused a command: %s", error)
    detail = (
        f"{cause_of(error) or 'the store did not answer'}. A write may or may not have been "
        "stored: send it again with the same Idempotency-Key"
    )
    return Refusal(503, detail, retry_after_s=1)
