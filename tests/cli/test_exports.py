"""Made-up files in the shapes of real exports: what is read, and whether the advice works."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from driftgraph import InputError
from driftgraph_app.tables import ReadOptions, hints, read_table

FOLDER = Path(__file__).with_name("exports")
NAMES = ["flow", "head", "temp", "amps"]
MINUTES = "2024-03-15T08:00:00", "2024-03-15T09:59:00"
UTC = tuple(f"{time}Z" for time in MINUTES)
MONTHS, DAYS = ("2001-01-01", "2010-12-01"), ("2023-01-02", "2023-06-16")
TICKERS = [
    f"{kind} {name}" for kind in ("Close", "Volume") for name in ("AAX", "BBY", "CCZ", "DDW")
]
ADVICE = re.compile(
    r"--(?:missing=\S*\d|(?:by|subject|drop|pivot|resample|transform|skip-lines) [\w,]*\w"
    r"|transpose|keep-order|no-header|(?:day|month)-first)"
)


class Export(NamedTuple):
    """What is said without options, and the 120 rows that are read with `options`."""

    said: str
    span: tuple | None
    options: dict | None = None
    gaps: int = 0
    names: list = NAMES


EXPORTS = {
    "code_a.csv": Export("--missing=-200", MINUTES, {"missing": ["-200"]}, 31),
    "code_b.csv": Export("--missing=9999", MINUTES, {"missing": ["9999"]}, 32),
    "code_fill.csv": Export("9.96921e+36", MINUTES, gaps=34),
    "codes_row.csv": Export("line 2", MONTHS),
    "decimal_names.csv": Export(
        "as names", None, names=["1204.2247", "1204.2218", "1204.1817", "1204.2321"]
    ),
    "diary.csv": Export("", None, {"labels": ["subject"], "drop": ["dayno,beepno"]}),
    "download.zip": Export("zip", DAYS),
    "eof.txt": Export("end marker", MINUTES),
    "first_of_month.csv": Export("by the dates' spacing", MONTHS),
    "half_rate.csv": Export("every second row", MINUTES, gaps=60),
    "in_rows.csv": Export(
        "--transpose", None, {"transpose": True}, names=[f"GEN{k}A" for k in range(4)]
    ),
    "influx.csv": Export("'_field'", UTC),
    "labview.lvm": Export("'X_Value'", (0, 1.19)),
    "logger.dat": Export("Left out 'RECORD'", MINUTES),
    "long.csv": Export("'sensor'", MINUTES),
    "long_async.csv": Export(
        "--resample 1min", UTC, {"resample": "1min"}, 2, [f"sensor.{name}" for name in NAMES]
    ),
    "prometheus.json": Export("", UTC),
    "shares.csv": Export("", None),
    "spike.csv": Export("line 62 has 6553.5 in 'flow', 'amps'", MINUTES),
    "stacked.csv": Export("several tables", MONTHS),
    "two_headers.csv": Export("join", DAYS, names=TICKERS),
    "units.csv": Export("°C", MINUTES),
    "wide_async.csv": Export("--resample 1min", UTC, {"resample": "1min"}),
    "year_month.csv": Export("with 'Month'", MONTHS),
    "yyyymm.csv": Export("%Y%m", MONTHS),
}
# The exit status of a fit, and what it says.
FITS = {
    "code_a.csv": (0, "-200 was taken for a missing value, 31 times"),
    "code_b.csv": (0, "--param missing_codes=none"),
    "correlations.csv": (1, "correlation matrix"),
    "diary.csv": (0, "Left out 'dayno', 'beepno'"),
    "not_text.rds": (1, "write.csv"),
    "panel.csv": (0, "--by site"),
    "shares.csv": (0, "(clr) were used"),
}


def said_of(name):
    try:
        table = read_table(FOLDER / name)
    except InputError as error:
        return str(error)
    return " ".join(table.notes + hints.advice(table, None))


@pytest.mark.parametrize("name", EXPORTS)
def test_what_is_read(name):
    export = EXPORTS[name]
    assert export.said in said_of(name)
    table = read_table(FOLDER / name, ReadOptions(**export.options or {}))
    assert (len(table), sorted(table.columns)) == (120, sorted(export.names))
    assert np.isnan(table.values).sum() == export.gaps
    times = table.time_values()
    assert (times and (times[0], times[-1])) == export.span


@pytest.mark.parametrize("name", FITS)
def test_what_a_fit_says(run, name):
    done, (code, said) = run("fit", FOLDER / name, "--model", "glasso"), FITS[name]
    assert done.code == code and said in done.out + done.err


def test_track_refuses_a_correlation_matrix(run):
    assert "error: this looks like a correlation" in run("track", FOLDER / "correlations.csv").err


@pytest.mark.parametrize("command", [["track"], ["compare", "--at", "2024-03-15T09:00"]])
def test_a_code_needs_no_logarithm(run, command):
    start = *command, FOLDER / "code_a.csv", "--transform", "log"
    assert run(*start).code == 0
    assert re.search(r"line \d+, .* -200", run(*start, "--param", "missing_codes=none").err)


@pytest.mark.parametrize(
    "command", [("fit", "--model", "glasso"), ("track",)], ids=["fit", "track"]
)
def test_every_advised_option_works(run, command):
    followed = set()
    for path in sorted(FOLDER.iterdir()):
        start = *command, path, "--param", "alpha=0.2"
        for advice in set(ADVICE.findall(run(*start).err)):
            if advice.startswith(("--by", "--subject")) and command == ("track",):
                continue  # It is advised for a batch fit.
            done = run(*start, *shlex.split(advice))
            assert done.code == 0 and advice not in done.err, (path.name, advice, done.err)
            followed.add(re.split("[ =]", advice)[0])
    assert followed >= {"--drop", "--resample", "--transpose"}
    assert ("--pivot" if command == ("track",) else "--subject") in followed
