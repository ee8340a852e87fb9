"""A file's or a pipe's bytes, in chunks, unzipped and within a limit."""

import io
import os
import select
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from driftgraph_app.tables.inflate import Inflater
from driftgraph_app.tables.raw import check_size

CHUNK_BYTES = 8 * 2**20

GZIP = b"\x1f\x8b"
# A pipe's first chunk waits longer, because a pipe that ends within it is read as a file is.
_FIRST_WAIT_S, _LATER_WAIT_S = 0.3, 0.02
_SIGNATURE_BYTES = 8

# Called with the share of the file that has been read, if that is known, and its unpacked bytes.
Progress = Callable[[float | None, int], object]


class Source:
    """`chunks` starts from the beginning each time, unless the source is `live`."""

    def __init__(
        self,
        origin: Path | bytes | BinaryIO,
        max_bytes: int | None,
        *,
        wait: bool,
        text_only: bool = False,
        progress: Progress = lambda fraction, size: None,
    ) -> None:
        """With `wait`, a pipe is read to its end first, so that it is never live."""
        self.max_bytes, self.text_only = max_bytes, text_only
        self._pipe: Iterator[bytes] | None = None
        self._start = self._size = self._stated_size = self._done = 0
        self._progress = progress
        if isinstance(origin, Path) and not origin.is_file():
            # A named pipe, or a shell's <(command). It stays open as long as this object.
            origin = open(origin, "rb")  # noqa: SIM115
        if not isinstance(origin, Path | bytes):
            if origin.seekable():
                self._start = origin.tell()
            else:
                first, ended = _gather(origin, _FIRST_WAIT_S)
                chunks = chain([first], () if ended else _pipe_chunks(origin))
                if ended or wait:
                    origin = b"".join(limited(chunks, max_bytes))
                else:
                    self._pipe = chunks
        self._origin = origin

    @property
    def live(self) -> bool:
        return self._pipe is not None

    def chunks(self) -> Iterator[bytes]:
        self._done = 0
        first, chunks = peek(self._pipe or self._stored_chunks(), has_signature)
        return self.counted(self._unzipped(chunks) if first.startswith(GZIP) else chunks)

    @property
    def fraction(self) -> float | None:
        return self._done / self._size if self._size and self._done < self._size else None

    def counted(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        size = 0
        for chunk in chunks:
            size += len(chunk)
            check_size(size, self.max_bytes)
            if self._size and size > CHUNK_BYTES // 2:
                # Refused early, if the rest would have to be far less compressed than the start.
                likely = size * self._size / self._done
                check_size(max(likely / 4, min(likely, self._stated_size)), self.max_bytes)
            self._progress(self.fraction, size)
            yield chunk

    def _unzipped(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        inflater, held = Inflater(), bytearray()
        for chunk in chunks:
            for piece in inflater.pieces(chunk, CHUNK_BYTES):
                held += piece
                self._done = inflater.bytes_taken
                if len(held) >= CHUNK_BYTES:
                    yield bytes(held)
                    held.clear()
            yield bytes(held)
            held.clear()
        yield from inflater.pieces(b"", CHUNK_BYTES, last=True)

    def _stored_chunks(self) -> Iterator[bytes]:
        origin = self._origin
        if isinstance(origin, Path | bytes):
            with origin.open("rb") if isinstance(origin, Path) else io.BytesIO(origin) as file:
                yield from self._measured(file, 0)
        else:
            yield from self._measured(origin, self._start)

    def _measured(self, file: BinaryIO, start: int) -> Iterator[bytes]:
        self._size = file.seek(0, os.SEEK_END) - start
        file.seek(max(start, start + self._size - 4))
        ending = int.from_bytes(file.read(4), "little")
        file.seek(start)
        # gzip ends with its unpacked size, modulo 4 GiB.
        self._stated_size = ending if file.read(2) == GZIP else self._size
        file.seek(start)
        # Ending a chunk with its line, where that is near, saves copying it twice later.
        while chunk := file.read(CHUNK_BYTES) + file.readline(2**16):
            self._done = file.tell() - start
            yield chunk


def peek(
    chunks: Iterator[bytes], enough: Callable[[bytes], object]
) -> tuple[bytes, Iterator[bytes]]:
    """As many of the first chunks as are enough, joined, and all the chunks again."""
    start = b""
    for chunk in chunks:
        if enough(start := start + chunk):
            break
    return start, chain([start], chunks)


def has_signature(start: bytes) -> bool:
    return len(start) >= _SIGNATURE_BYTES or b"\n" in start


def limited(chunks: Iterable[bytes], max_bytes: int | None) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        check_size(size, max_bytes)
        yield chunk


def _pipe_chunks(pipe: BinaryIO) -> Iterator[bytes]:
    ended = False
    while not ended:
        chunk, ended = _gather(pipe, _LATER_WAIT_S)
        yield chunk


def _gather(pipe: BinaryIO, wait_s: float) -> tuple[bytes, bool]:
    """The next bytes and what follows within `wait_s`, and whether the pipe has ended."""
    read = getattr(pipe, "read1", pipe.read)
    parts = [read(2**20)]
    size, deadline = len(parts[0]), time.monotonic() + wait_s
    while parts[-1] and size < CHUNK_BYTES and _readable(pipe, deadline - time.monotonic()):
        parts.append(read(2**20))
        size += len(parts[-1])
    return b"".join(parts), not parts[-1]


def _readable(pipe: BinaryIO, wait_s: float) -> bool:
    try:
        # Windows cannot wait on a pipe.
        return os.name == "posix" and wait_s > 0 and bool(select.select([pipe], [], [], wait_s)[0])
    except (OSError, ValueError):
        return False
