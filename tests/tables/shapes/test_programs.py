"""What survey tools, monitors, home automation and statistics programs export."""

import json

import numpy as np
import pytest

from tests.tables.reading import read, refusal, said, text_of

RNG = np.random.default_rng(0)
NAMES, SECONDS = ["a", "b", "c"], 1_740_787_200 + 60 * np.arange(240)
STAMPS = [f"{time}Z" for time in SECONDS.astype("M8[s]")]
VALUES, POINTS = RNG.normal(size=(240, 3)).round(3), RNG.integers(1, 6, (240, 3))
AGREEMENT = "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree"


def table_of(rows, **options):
    return read(text_of([list(map(str, row)) for row in rows]), **options)


def assert_holds(table, values, names=NAMES):
    assert table.columns == names
    np.testing.assert_allclose(table.values, values)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("in_words", [True, False])
@pytest.mark.parametrize(
    ("wording", "ids"), [("How often do you feel {}?", 1), ("I like {} a lot", 0), ('"My\n{}"', 1)]
)
def test_a_survey_is_named_by_its_first_row(wording, ids, in_words, dated):
    cells = np.array(AGREEMENT.split("|"))[POINTS - 1] if in_words else POINTS
    rows = [["EndDate", *NAMES], ["End Date", *map(wording.format, NAMES)]]
    rows += [[f'"{{""ImportId"":""QID{k}""}}"' for k in range(4)]] * ids
    rows += [[stamp, *row] for stamp, row in zip(STAMPS, cells, strict=True)]
    assert_holds(table_of(row[not dated :] for row in rows), POINTS)


@pytest.mark.parametrize(
    "scale",
    [
        AGREEMENT.upper(),
        "Never|Rarely|Sometimes|Often|Always",
        "Very dissatisfied|Dissatisfied|Neutral|Satisfied|Very satisfied",
        "Poor|Fair|Good|Very good|Excellent",
        "Not at all|A little|Moderately|Quite a bit|Extremely",
        "1 - Very unlikely|2|3|4|5 - Very likely",
        "Never (1)|Rarely (2)|Sometimes (3)|Often (4)|Always (5)",
    ],
)
def test_answers_on_a_scale(scale):
    points = np.where(RNG.random(POINTS.shape) < 0.05, 0, POINTS)
    words = np.array(["Prefer not to say", *scale.split("|")])[points]
    assert_holds(table_of([NAMES, *words]), np.where(points, points, np.nan))


def test_words_beside_the_numbers_of_a_longer_scale_are_refused():
    scale = np.array(["", "Strongly disagree", "2", "4", "6", "Strongly agree"])
    assert "is not a number" in refusal(text_of([NAMES, *scale[POINTS]]))


ROWS = [[int(time), *row] for time, row in zip(SECONDS, VALUES.tolist(), strict=True)]
HEADER = ["time", *NAMES]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        {"labels": HEADER, "data": ROWS[::-1]},
        {"labels": HEADER, "data": list(zip(*ROWS, strict=True))},
        {"labels": STAMPS, "data": dict(zip(NAMES, VALUES.T.tolist(), strict=True))},
        {"height": 38, "hourly": dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))},
        {"api": 1, "result": {"labels": HEADER, "data": ROWS}, "min": 0},
        {"results": [{"id": 0, "series": [{"name": "x", "columns": HEADER, "values": ROWS}]}]},
        [{"columns": [{"text": name} for name in HEADER], "rows": ROWS, "type": "table"}],
        {
            "labels": STAMPS,
            "datasets": [{"label": n, "data": list(VALUES[:, j])} for j, n in enumerate(NAMES)],
        },
    ],
)
def test_json_that_lists_its_names_apart(document, indent):
    table = read(json.dumps(document, indent=indent))
    assert_holds(table, VALUES)
    assert table.seconds().tolist() == SECONDS.tolist()


@pytest.mark.parametrize("values", [VALUES, POINTS])
@pytest.mark.parametrize("order", [list, sorted])
def test_a_long_table_with_a_number_among_its_labels(order, values):
    labels = [("api", 200), ("web", 200), ("web", 500)]
    rows = [
        [t, "rate", *labels[j], v]
        for j in range(3)
        for t, v in zip(SECONDS, values.T[j], strict=True)
    ]
    table = table_of([["timestamp", "__name__", "job", "code", "value"], *order(rows)])
    assert_holds(table, values, ["api 200", "web 200", "web 500"])


@pytest.mark.parametrize("first", ["rate", 80])
def test_a_label_may_be_a_fraction(first):
    rows = [
        [t, first, (5 + 2 * j) / 10, VALUES[k, j]] for k, t in enumerate(STAMPS) for j in range(3)
    ]
    assert_holds(
        table_of([["time", "port", "quantile", "value"], *rows]), VALUES, ["0.5", "0.7", "0.9"]
    )


@pytest.mark.parametrize("states", [("off", "on"), ("closed", "open"), (18, 21.5)])
@pytest.mark.parametrize("step", [None, "1min", "4min"])
def test_a_state_holds_until_it_changes(states, step):
    on = np.cumsum(np.random.default_rng(1).random(240) < 0.3) % 2
    cells = np.where(np.arange(240) // 4 == 25, "unavailable", np.array(states)[on])
    rows = [["a", cells[k], STAMPS[k]] for k in range(240) if not k or cells[k] != cells[k - 1]]
    rows += [[NAMES[j], VALUES[k, j], STAMPS[k]] for j in (1, 2) for k in range(240)]
    table = table_of([["entity_id", "state", "last_changed"], *rows], resample=step)
    levels = np.array(states)[on] if states[0] == 18 else on
    right = np.c_[np.where(cells == "unavailable", np.nan, levels), VALUES[:, 1:]]
    assert_holds(table, right.reshape(-1, 4 if step == "4min" else 1, 3).mean(axis=1))
    assert said(table, "each value holds until the next: 'a'.")


def test_a_history_of_switches_alone():
    rows = [
        [n, ["off", "on"][k % 2], STAMPS[k * k + j]] for j, n in enumerate("ab") for k in range(15)
    ]
    table = table_of([["entity_id", "state", "last_changed"], *rows], resample="1h")
    np.testing.assert_allclose(table.values[0], [(3 + 7 + 11 + 11) / 60, (3 + 7 + 11 + 10) / 59])


def test_readings_that_are_merely_missing_do_not_hold():
    kept = RNG.random(POINTS.shape) < 0.5
    kept[:, 0] = kept[0] = True
    rows = [[STAMPS[k], NAMES[j], POINTS[k, j]] for k, j in np.argwhere(kept)]
    table = table_of([["time", "sensor", "value"], *rows], resample="1min")
    assert_holds(table, np.where(kept, POINTS, np.nan))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("950 ms|800 ms|1.2 s|90 µs", [950, 800, 1200, 0.09]),
        ("59.5s|12s|1m30s|1.5m", [59.5, 12, 90, 90]),
        ("30 mins|45 mins|1.5 hour|1 day", [30, 45, 90, 1440]),
        ("7 s|1h 5m|2h 1m|3m 2s", [7, 3900, 7260, 182]),
    ],
)
def test_durations_in_mixed_units(cells, numbers):
    unit = cells.split("|")[0].lstrip("0123456789.")
    rows = zip([*cells.split("|"), *(f"{k}{unit}" for k in range(9))], VALUES[:, 0], strict=False)
    np.testing.assert_allclose(table_of([NAMES[:2], *rows]).values[:, 0], [*numbers, *range(9)])


@pytest.mark.parametrize("rows", [12, 200])
@pytest.mark.parametrize("names", [NAMES, [*NAMES, "d"]])
@pytest.mark.parametrize("title", ["Annual returns", "Annual returns from 1990 to 2014", ""])
def test_aligned_tables_that_follow_each_other(title, names, rows):
    def aligned(names, index, values):
        lines = [["", *names], *([at, *row] for at, row in zip(index, values, strict=False))]
        return "".join("".join(f"{cell:>9}" for cell in line) + "\n" for line in lines)

    months = [f"{1990 + k // 12}{k % 12 + 1:02}" for k in range(rows)]
    first = aligned(NAMES, months, VALUES)
    second = aligned(names, range(1990, 2015), RNG.normal(size=(25, len(names))).round(2))
    table = read(f"Returns, in percent.\n\n{first}\n{title}\n{second}")
    np.testing.assert_array_equal(table.values[:, -3:], VALUES[:rows])
    assert table.columns[-3:] == NAMES and said(table, "several tables")


def test_vmstat_repeats_its_title_and_header():
    rows = np.random.default_rng(0).integers(0, 99, (60, 4))
    lines = [" ".join(map(str, row)) + "\n" for row in rows]
    parts = ("procs --cpu--\n r b us sy\n" + "".join(lines[k : k + 20]) for k in (0, 20, 40))
    assert read("".join(parts)).values.tolist() == rows.tolist()


@pytest.mark.parametrize(
    ("zone", "offset_s"), [("GMT+1", 3600), ("GMT+5:30", 19_800), ("GMT-8", -28_800)]
)
@pytest.mark.parametrize("rows", [12, 3000])
def test_google_forms_times(zone, offset_s, rows):
    lines = (
        f"2024/03/01 1:{k // 60:02}:{k % 60:02} PM {zone},{k % 5},{k % 3}\n" for k in range(rows)
    )
    table = read("Timestamp,a,b\n" + "".join(lines))
    assert (table.seconds() + offset_s).tolist() == [1_709_298_000 + k for k in range(rows)]
    assert set(table.offsets) == {offset_s}
