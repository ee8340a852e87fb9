"""Bytes in any encoding as UTF-8."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import webencodings
from chardetng_py import EncodingDetector

from driftgraph import InputError
from driftgraph_app.tables.formats.lines import count_bytes


def to_utf8(chunks: Iterable[bytes], encoding: str | None, notes: list[str]) -> Iterator[bytes]:
    """Chunks of ASCII pass as they are, until one tells the encoding."""
    decoder: Any = encoding and codecs.getincrementaldecoder(encoding)()
    line = 1
    for given in chain(chunks, [None]):
        chunk = given or b""
        if guessed := not (decoder or chunk.isascii()):
            decoder = webencodings.IncrementalDecoder(_guess(chunk), "strict")
        try:
            if decoder:
                # Joined files each bring their own byte order mark.
                chunk = decoder.decode(chunk, given is None).replace("\ufeff", "").encode()
        except UnicodeError as error:
            line += chunk.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(
                f"line {line} is not {encoding or decoder.encoding.name} text. Save the file in "
                f"one encoding, or name it with --encoding"
            ) from None
        if guessed and decoder.encoding and "utf" not in (name := decoder.encoding.name):
            notes.append(f"The text is read as {name}. If names look wrong, give --encoding.")
        line += count_bytes(chunk, b"\n")
        yield chunk


def _guess(chunk: bytes) -> str:
    # The detector is slow, and learns nothing from lines of numbers.
    start = int((np.frombuffer(chunk, np.uint8) > 127).argmax())
    lines = chunk[max(0, start - 100) : start + 2**16].splitlines(keepends=True)
    detector = EncodingDetector()
    detector.feed(b"".join(line for line in lines if not line.isascii())[: 2**13], last=False)
    # Where a short header leaves it open, as "Temp (°C)" does, Western text is the likeliest.
    return detector.guess(tld=b"fr", allow_utf8=True).replace("cp874", "windows-874")
