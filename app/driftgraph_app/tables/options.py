"""What a user can tell the reader. Whatever is left unset is worked out from the file."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from driftgraph.data.durations import parse_duration
from driftgraph_app.tables.zones import checked_zone

TimeZone = Annotated[
    str | None,
    Field(description="The zone in which days begin, such as Europe/Berlin."),
    AfterValidator(checked_zone),
]

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}


class ReadOptions(BaseModel):
    """How to read a table. Each field is a command-line option and an upload's form field."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    columns: list[str] = Field(default=[], description="Use only these variables, in this order.")
    drop: list[str] = Field(default=[], description="Leave out these columns.")
    labels: list[str] = Field(
        default=[], description="Keep these columns as labels, not variables."
    )
    time_column: str | None = Field(default=None, description="The time column's name, or 'none'.")
    time_format: str | None = Field(
        default=None, max_length=100, description="The times' strftime pattern, such as %d/%m/%Y."
    )
    day_first: bool | None = Field(default=None, description="Whether 01/02/2024 is 1 February.")
    keep_order: bool = Field(
        default=False, description="Keep the rows' order, whatever their times."
    )
    delimiter: str | None = Field(default=None, description="One character, 'tab' or 'space'.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    missing: list[str] = Field(
        default=[], description="More spellings of a missing cell, such as -999."
    )
    header: bool | None = Field(
        default=None, description="Whether the table's first row holds names."
    )
    skip_lines: int | None = Field(
        default=None, ge=0, le=10**6, description="Lines above the table."
    )
    skip_footer: int = Field(default=0, ge=0, le=1000, description="Filled lines below the table.")
    pad_rows: bool = Field(
        default=False, description="Fill rows that are too short with missing cells."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1252.")
    sheet: str | None = Field(
        default=None,
        description="The worksheet, or the file in a zip: its name, its number from 1, or 'all'.",
    )
    pivot: str | None = Field(
        default=None, description="The column whose values name the variables, in a long table."
    )
    resample: str | None = Field(
        default=None, description="Take the means of each step of time, such as 15s or 1min."
    )
    transpose: bool | None = Field(
        default=None, description="Whether each row of the file is a variable."
    )
    timezone: TimeZone = None

    @field_validator("resample")
    @classmethod
    def _step(cls, value: str | None) -> str | None:
        if value is not None:
            parse_duration(value, "the step")
        return value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _DELIMITER_NAMES.get(value.lower(), value)
        if len(value) != 1 or not value.isascii() or value.isalnum() or value in '"\r\n\0':
            raise ValueError("must be one punctuation character, 'tab' or 'space'")
        return value

    @field_validator("encoding")
    @classmethod
    def _text_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            # Encoding a string refuses codecs that are not for text, such as zlib and base64.
            "a".encode(value)
            name = codecs.lookup(value).name
        except (LookupError, ValueError):
            name = "undefined"
        if name in ("undefined", "idna", "punycode", "utf-7") or "escape" in name:
            raise ValueError("is not a text encoding; try utf-8, utf-16 or cp1252")
        return name
