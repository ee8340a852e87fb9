"""Data past the limit on cells is refused by counting, before it is read."""

import asyncio
import gzip
import json

import pytest

from driftgraph import TooLargeError
from driftgraph_app.jobs.api.uploads import Upload, check_cells
from driftgraph_app.settings import JobSettings
from driftgraph_app.tables import ReadOptions

ROWS = 20_000
TEXT = "Title\n\nwho,a,b,c\n" + "".join(f"p{k},{k % 97}.5,{k % 89},{k % 83}\n" for k in range(ROWS))
LONG = "time,name,value\n" + "".join(f"{k // 3},{'abc'[k % 3]},{k % 7}.5\n" for k in range(ROWS))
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
    check(LONG.encode(), ROWS + 1, ReadOptions())
    check(LONG.encode(), ROWS // 2, ReadOptions(resample="10"))
