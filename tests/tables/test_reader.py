"""Where a file is cut must not show, even if what settles a question comes late."""

import contextlib
import gzip
import os
import threading
from datetime import datetime, timedelta
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftgraph import InputError
from driftgraph_app.tables import ReadOptions, iter_table, read_table, spool
from driftgraph_app.tables.formats import delimited, source
from driftgraph_app.tables.table import concatenate
from tests.tables.formats.test_formats import FILES
from tests.tables.formats.test_text import SAVED_AS, TEXT
from tests.tables.reading import assert_clean, assert_same, read, refusal, said


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(delimited, "_AHEAD_BYTES", 1000)
    monkeypatch.setattr(spool, "BLOCK_BYTES", 1000)


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


@pytest.mark.parametrize("way", SAVED_AS)
def test_any_cut(way, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 150)
    monkeypatch.setattr(spool, "BLOCK_BYTES", 300)
    assert_clean(concatenate(list(iter_table(as_bytes(SAVED_AS[way])))))


@pytest.mark.usefixtures("small_blocks")
class TestLateEvidence:
    def test_month_first(self):
        hours = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in range(400)]
        text = "time,a,b\n" + "".join(f"{hour:%m/%d/%Y %H:%M},1,2\n" for hour in hours)
        assert read(text).times.tolist() == hours

    @pytest.mark.parametrize("early", ["1,250", "1.250"])
    @pytest.mark.parametrize("late", ["0,5", "0.5"])
    def test_decimal_mark(self, early, late):
        table = read("a;b\n" + f"{early};2\n" * 999 + f"{late};2\n")
        assert table.values[[0, -1], 0].tolist() == [1.25 if early[1] == late[1] else 1250, 0.5]

    def test_a_point_among_decimal_commas(self):
        assert "line 1001, column 'b'" in refusal("a;b\n" + "1,5;2\n" * 999 + "1,5;2.5\n")

    def test_a_code_page(self):
        text = "a,b,note\n" + "1,2,ok\n" * 999 + "3,4,café\n"
        assert said(read(text.encode("cp1252")), "read as windows-1252")

    def test_an_empty_column_that_fills(self):
        table = read("a,b,remark,\n" + "1,,,\n" * 999 + "1,2,checked,3\n")
        assert table.columns == ["a", "b", "x3"]
        assert table.values[-1].tolist() == [1, 2, 3]
        assert table.text_columns == ["remark"]

    def test_a_sensor_that_starts_with_a_word(self):
        text = "a,b,c\n" + "1,Bad,3\n" * 999 + "1,2,3\n"
        assert "line 2, column 'b'" in refusal(text)
        assert read(text, missing=["Bad"]).values[-1].tolist() == [1, 2, 3]

    def test_a_new_json_field(self):
        table = read('{"a": 1}\n' * 999 + '{"a": 1, "b": 2}\n')
        assert table.values[-1].tolist() == [1, 2]

    def test_a_bad_last_row_stops_the_first_block(self):
        with pytest.raises(InputError, match="line 1001, column 'b'"):
            next(iter_table(b"a,b\n" + b"1,2\n" * 999 + b"1,x\n"))


CELLS = st.sampled_from(
    [
        *("1", "-2.5", "1e3", " 4", "5 ", "", " ", "NA", "nan", "null", "-", "1,5", "1.234", "x"),
        *(
            "1,234",
            '"7"',
            '""',
            '"a\nb"',
            '5"',
            "inf",
            "+.5",
            "1 234",
            "true",
            "2024-01-02",
            "9:30",
        ),
    ]
)


def outcome(data, **options):
    try:
        table = read_table(data, ReadOptions(**options))
    except InputError:
        return None
    return table.columns, repr(table.values.tolist()), table.lines.tolist(), table.time_values()


@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.lists(CELLS, min_size=3, max_size=3) | st.lists(CELLS, max_size=4), max_size=2
    ),
    delimiter=st.sampled_from(",;\t "),
    mark=st.sampled_from(["", ".5", ",5"]),
    last=st.sampled_from(["3", "word"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_polars_and_python_agree(rows, delimiter, mark, last, end):
    usual = [["1", "2" + (mark if delimiter not in mark else ""), last]] * 4
    lines = [["a", "b", "c"], *usual, *rows, *usual]
    data = "".join(delimiter.join(line) + end for line in lines).encode()
    by_python = outcome(data, delimiter=delimiter)
    with patch.object(delimited, "BULK_BYTES", 0):
        assert outcome(data, delimiter=delimiter) == by_python


@pytest.mark.parametrize(
    "kind", ["text", "xlsx", "parquet", "ndjson", "pandas split", "npy records"]
)
def test_damage_gives_a_message(kind):
    data = as_bytes(TEXT if kind == "text" else FILES[kind]())
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(30):
        damaged = bytearray(data)
        for position in random.integers(len(data), size=3):
            damaged[position] = random.integers(256)
        refused += outcome(bytes(damaged[: random.choice([len(data), len(data) // 2])])) is None
    assert refused > 5


@contextlib.contextmanager
def live_pipe(*parts):
    """A pipe that holds each part back until `more()` is called."""
    reader, writer = os.pipe()
    go = threading.Semaphore(1)

    def feed():
        with open(writer, "wb", 0) as out, contextlib.suppress(BrokenPipeError):
            for part in parts:
                go.acquire()
                out.write(part)
            go.acquire()

    thread = threading.Thread(target=feed)
    thread.start()
    try:
        with open(reader, "rb") as pipe, patch.object(source, "_FIRST_WAIT_S", 0.05):
            yield pipe, go.release
    finally:
        go.release(len(parts) + 1)
        thread.join()


@pytest.mark.parametrize(
    "parts",
    [
        (b"Title\n\ntime,a,b\n2024-01-02,1,2\n2024-01-01,3", b",4\n"),
        (b'{"time": "2024-01-02", "a": 1, "b": 2}\n', b'{"time": "2024-01-01", "b": 4, "a": 3}\n'),
    ],
)
def test_a_live_pipe_gives_each_row_as_it_comes(parts):
    with live_pipe(*parts) as (pipe, more):
        blocks = iter_table(pipe)
        first = next(blocks)
        assert (first.columns, first.values.tolist()) == (["a", "b"], [[1, 2]])
        more()
        second = next(blocks)
        assert second.values.tolist() == [[3, 4]]
        assert [note[:18] for note in second.notes] == ["The time goes back"]
        more()
        assert not list(blocks)


@pytest.mark.parametrize(
    ("parts", "remedy"),
    [
        ((b"time,a,b\n01/01/2024,1,2\n", b"01/02/2024,1,2\n"), "--day-first"),
        ((b"a;b\n1.234;2\n", b"1,5;2\n"), "--decimal"),
    ],
)
def test_a_live_pipe_stops_rather_than_guess(parts, remedy):
    with live_pipe(*parts) as (pipe, more):
        blocks = iter_table(pipe)
        next(blocks)
        more()
        with pytest.raises(InputError, match=remedy):
            next(blocks)


@pytest.mark.parametrize(
    "content", [SAVED_AS["newest first"], gzip.compress(TEXT.encode("utf-16"))]
)
def test_a_slow_pipe_of_a_finished_file(content):
    data = as_bytes(content)
    with live_pipe(data[:301], data[301:]) as (pipe, more):
        threading.Timer(0.2, more, [2]).start()
        assert_same(concatenate(list(iter_table(pipe))), read_table(data))
