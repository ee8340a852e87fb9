"""gzip and zlib data, unpacked a piece at a time so that limits can stop it."""

import zlib
from collections.abc import Iterator

from driftgraph import InputError

_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
# Each of many joined members copies all that follows it in its slice.
_SLICE_BYTES = 2**16


class Inflater:
    """Files that were compressed apart and then joined are one, with several `members`."""

    def __init__(self) -> None:
        self._stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        self.members, self.bytes_taken = 1, 0

    def pieces(self, packed: bytes, most: int, *, last: bool = False) -> Iterator[bytes]:
        for start in range(0, len(packed), _SLICE_BYTES):
            data, piece = packed[start : start + _SLICE_BYTES], b""
            self.bytes_taken += len(data)
            while (data := data.lstrip(b"\0")) if self._stream.eof else data or len(piece) == most:
                if self._stream.eof:
                    self._stream, self.members = zlib.decompressobj(_GZIP_OR_ZLIB), self.members + 1
                try:
                    yield (piece := self._stream.decompress(data, most))
                except zlib.error:
                    raise InputError("the data is damaged, or not compressed as it says") from None
                stream = self._stream
                data = stream.unused_data if stream.eof else stream.unconsumed_tail
        if last and self.bytes_taken and not self._stream.eof:
            raise InputError("the compressed data is cut short")
