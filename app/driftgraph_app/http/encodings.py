"""Request bodies that come compressed, unpacked a piece at a time so that limits can stop them."""

import asyncio
import zlib

from starlette.exceptions import HTTPException
from starlette.types import Message, Receive

_PIECE_BYTES = 256 * 1024
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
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
        self._receive = receive
        self._stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        self._packed, self._members = b"", 0
        self._arrived = self._done = False

    async def __call__(self) -> Message:
        if self._done:
            return await self._receive()
        if self._packed:
            await asyncio.sleep(0)  # A small body can hold hundreds of pieces.
        elif not self._arrived:
            message = await self._receive()
            if message["type"] != "http.request":
                return message
            self._packed, self._arrived = message.get("body", b""), not message.get("more_body")
        piece = self._next_piece()
        if self._arrived and not self._packed and (self._stream.eof or not piece):
            if self._members and not self._stream.eof:
                raise HTTPException(400, "the compressed body is cut short")
            self._done = True
        return {"type": "http.request", "body": piece, "more_body": not self._done}

    def _next_piece(self) -> bytes:
        if self._packed and (self._stream.eof or not self._members):
            # Files that were compressed apart and then joined are one valid gzip body.
            self._stream, self._members = zlib.decompressobj(_GZIP_OR_ZLIB), self._members + 1
            if self._members > _MAX_MEMBERS:
                raise HTTPException(413, f"the body has over {_MAX_MEMBERS:,} gzip members")
        try:
            piece = self._stream.decompress(self._packed, _PIECE_BYTES)
        except zlib.error:
            detail = "the body is damaged, or not compressed as its Content-Encoding says"
            raise HTTPException(400, detail) from None
        self._packed = (
            self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
        )
        return piece
