"""JSON in and out of requests."""

import re
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict
from starlette.responses import Response

from driftgraph import InputError, TooLargeError

MAX_CONTAINERS = 1_000_000

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[{]}"'))
_DEPTH_STEPS = bytes.maketrans(b'[{]}"', b"\x01\x01\xff\xff\x00")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


class StrictModel(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


def parse_json(body: bytes, max_nesting: int = 32) -> Any:
    """Parse a request body, after checking that it is not nested or branched beyond the limits."""
    _check_structure(body, max_nesting)
    body = body.removeprefix(_BYTE_ORDER_MARK)
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        hint = ""
        if re.search(rb"NaN|Infinity", body[max(0, error.pos - 1) : error.pos + 64]):
            hint = ". JSON has no NaN or Infinity: send null for a missing value"
        raise InputError(f"the body is not valid JSON: {error}{hint}") from None


def _check_structure(body: bytes, max_nesting: int) -> None:
    if len(body) < 4096 and body.count(b"[") + body.count(b"{") <= max_nesting:
        return
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    steps = np.frombuffer(body.translate(_DEPTH_STEPS, _NOT_STRUCTURE), np.int8)
    quotes = steps == 0
    steps = steps[~(quotes | np.logical_xor.accumulate(quotes))]
    if len(steps) > 2 * MAX_CONTAINERS:
        raise TooLargeError(f"the body has more than {MAX_CONTAINERS:,} JSON arrays and objects")
    if steps.cumsum().max(initial=0) > max_nesting:
        raise InputError(f"the JSON is nested more than {max_nesting} levels deep")


def json_response(content: Any, status: int = 200, **headers: str) -> Response:
    body = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, headers or None, "application/json")
