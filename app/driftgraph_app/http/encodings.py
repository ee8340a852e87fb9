"""Request bodies that come compressed, unpacked a piece at a time so that limits can stop them."""

import asyncio
from collections.abc import Iterator

from starlette.exceptions import HTTPException
from starlette.types import Message, Receive

from driftgraph import InputError
from driftgraph_app.tables.inflate import Inflater

_PIECE_BYTES = 256 * 1024
_MAX_MEMBERS = 10_000


def unpacking(receive: Receive, encoding: bytes) -> Receive:
    """`receive` for a body with this Content-Encoding. A word that is no compression is ignored."""
    names = [name.strip() for name in encoding.lower().split(b",")]
    known = [name for name in names if name in (b"gzip", b"x-gzip", b"deflate")]
    if len(known) > 1 or {b"br", b"zstd", b"compress"}.intersection(names):
        raise HTTPException(415, "of the Content-Encodings, only gzip or deflate can be read, once")
    return _Unpacker(receive) if known else receive


class _Unpacker:
    def __init__(self, receive: Receive) -> None:
        self._receive, self._inflater, self._more = receive, Inflater(), True
        self._pieces: Iterator[bytes] | None = None

    async def __call__(self) -> Message:
        if self._pieces:
            await asyncio.sleep(0)  # A small body can hold hundreds of pieces.
        else:
            message = await self._receive()
            if message["type"] != "http.request":
                return message
            body, self._more = message.get("body", b""), message.get("more_body", False)
            self._pieces = self._inflater.pieces(body, _PIECE_BYTES, last=not self._more)
        try:
            if (piece := next(self._pieces, None)) is None:
                self._pieces = None
        except InputError as error:
            raise HTTPException(400, f"the body's Content-Encoding: {error}") from None
        if self._inflater.members > _MAX_MEMBERS:
            raise HTTPException(413, f"the body has over {_MAX_MEMBERS:,} gzip members")
        more = self._more or piece is not None
        return {"type": "http.request", "body": piece or b"", "more_body": more}
