"""A Parquet file's unpacked size, from its footer. polars does not say it before unpacking."""

from __future__ import annotations

import io
from typing import Any

from driftgraph import InputError

# Field numbers in parquet.thrift.
_FILE_ROWS, _ROW_GROUPS = 3, 4
_CHUNKS, _GROUP_ROWS = 1, 3
_CHUNK_METADATA = 3
_VALUES, _UNCOMPRESSED_BYTES = 5, 6
_MAX_FOOTER_BYTES = 2**24
_MAX_DEPTH = 16


def unpacked_size(data: bytes) -> int:
    """Each column chunk counts as its pages or as eight bytes a value, whichever is more."""
    length = int.from_bytes(data[-8:-4], "little")
    try:
        if not data.endswith(b"PAR1") or length > min(len(data) - 12, _MAX_FOOTER_BYTES):
            raise ValueError
        footer = _Thrift(data[-8 - length : -8]).struct(0)
        size = 0
        for group in footer[_ROW_GROUPS]:
            for chunk in (column[_CHUNK_METADATA] for column in group[_CHUNKS]):
                values = max(chunk[_VALUES], group[_GROUP_ROWS], 0)
                size += max(chunk[_UNCOMPRESSED_BYTES], 8 * values)
        return int(max(size, 8 * footer[_FILE_ROWS]))
    except (ValueError, LookupError, TypeError):
        raise InputError("the Parquet file is damaged, cut short or encrypted") from None


class _Thrift:
    """Just enough of Thrift's compact protocol to reach the numbers in a footer."""

    def __init__(self, data: bytes) -> None:
        self._read = io.BytesIO(data).read

    def struct(self, depth: int) -> dict[int, Any]:
        fields: dict[int, Any] = {}
        number = 0
        while header := self._read(1)[0]:
            number = number + (header >> 4) if header >> 4 else self._integer()
            kind = header & 15
            # In a struct, a boolean's value is its type.
            fields[number] = kind == 1 if kind <= 2 else self._value(kind, depth + 1)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise ValueError
        if kind <= 3:
            return self._read(1)[0]
        if kind <= 6:
            return self._integer()
        if kind == 7:
            return self._read(8)[7]
        if kind == 8:
            return self._read(min(self._unsigned(), _MAX_FOOTER_BYTES))
        if kind <= 10:
            header = self._read(1)[0]
            count = self._unsigned() if header >> 4 == 15 else header >> 4
            if count > _MAX_FOOTER_BYTES:
                raise ValueError
            return [self._value(header & 15, depth + 1) for _ in range(count)]
        if kind == 12:
            return self.struct(depth)
        raise ValueError

    def _unsigned(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self._read(1)[0]
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise ValueError

    def _integer(self) -> int:
        value = self._unsigned()
        return (value >> 1) ^ -(value & 1)
