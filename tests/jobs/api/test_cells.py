"""Data past the limit on cells is refused by counting, before it is read."""

import asyncio
import gzip
import io
import json
import zipfile

import numpy as np
import polars as pl
import pytest

from driftgraph import TooLargeError
from driftgraph_app.jobs.api.uploads import Upload, check_cells
from driftgraph_app.settings import JobSettings
from driftgraph_app.tables import ReadOptions, read_table

ROWS = 20_000
TEXT = "Title\n\nwho,a,b,c\n" + "".join(f"p{k},{k % 97}.5,{k % 89},{k % 83}\n" for k in range(ROWS))
JOB = {
    "data": {"labels": {"rows": [1, 2]}, "rows": [[1, None, 2.5]] * ROWS, "columns": list("abc")}
}


@pytest.fixture
def check(tmp_path):
    def run(content, limit, options=None):
        (path := tmp_path / "body").write_bytes(content)
        asyncio.run(check_cells(Upload(path, ""), options, JobSettings(max_job_cells=limit)))

    return run


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (TEXT.encode(), ReadOptions()),
        (gzip.compress((TEXT + ",,,\n" * 99).encode(), 1), ReadOptions()),
        (json.dumps(JOB).encode(), None),
        (json.dumps(JOB, indent=1).encode(), None),
    ],
    ids=["text", "gzip with empty rows", "job", "indented job"],
)
def test_the_count_is_exact(check, content, options):
    check(content, 3 * ROWS, options)
    with pytest.raises(TooLargeError, match="60,000 cells"):
        check(content, 3 * ROWS - 1, options)


def test_only_what_would_be_fitted_counts(check):
    with pytest.raises(TooLargeError, match="40,000 cells"):
        check(TEXT.encode(), ROWS, ReadOptions(drop=["c"]))
    check((TEXT + "\nMeans\nx,y,z,w\n" + "1,2,3,4\n" * 9).encode(), 3 * ROWS + 40, ReadOptions())


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(file, content):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("table.csv", content)


X = np.random.default_rng(0).normal(size=(100_000, 6)).round(3)
WIDE = pl.DataFrame(X).select(
    pl.from_epoch(pl.int_range(len(X)) + 1_700_000_000).alias("time"), pl.all()
)
BY_NAME = WIDE.unpivot(index="time")


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (lambda file: np.save(file, X), {}),
        (lambda file: np.save(file, np.asfortranarray(X)), {"drop": ["x0"]}),
        (lambda file: zipped(file, saved(WIDE.write_csv)), {}),
        (lambda file: file.write(WIDE.write_csv().encode("utf-16")), {}),
        (WIDE.write_ndjson, {}),
        (WIDE.drop("time").write_json, {}),
        (lambda file: file.write(json.dumps(WIDE[:, 1:].to_dict(as_series=False)).encode()), {}),
        (WIDE.write_csv, {"resample": "5s"}),
        (WIDE.reverse().write_csv, {"resample": "1s"}),
        (BY_NAME.sort("time").write_csv, {}),
        (BY_NAME.write_csv, {}),
        (BY_NAME.sort("time").write_csv, {"resample": "3s"}),
    ],
    ids=[
        *("npy", "npy by column", "zip", "utf-16", "ndjson", "json records", "json columns"),
        *("resampled", "newest first", "long", "long by name", "long and resampled"),
    ],
)
def test_the_count_is_close_and_never_over(check, write, options):
    content, options = saved(write), ReadOptions(**options)
    cells = read_table(content, options).values.size
    check(content, cells, options)
    with pytest.raises(TooLargeError, match="cells"):
        check(content, int(0.8 * cells), options)
