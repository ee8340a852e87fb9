"""Long, unsynchronised and transposed tables, with the options that their messages advise."""

import numpy as np
import pytest

from driftgraph import InputError
from driftgraph_app.tables import read_table
from tests.tables.exports import (
    MINUTES,
    MONTHS,
    NAMES,
    VALUES,
    assert_right,
    following,
    long,
    rows_of,
    shuffled,
    warnings_of,
    wide,
)
from tests.tables.reading import read, refusal, said, text_of

ORDERS = [list, sorted, shuffled, lambda rows: rows[::-1]]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("delimiter", ",;")
def test_a_long_table(order, delimiter):
    rows = [[v, "Good", n, t, n[0]] for t, n, v in order(long())]
    table = read(text_of([["reading", "quality", "point", "at", "unit"], *rows], delimiter))
    assert_right(table)
    assert said(table, "Each value of 'point' is a variable")


def test_an_annotated_long_table_in_sections_with_tags():
    rows = []
    for k, name in enumerate(NAMES):
        rows += [["#group", *["false"] * 6], ["#default", "_result", *[""] * 5]]
        rows += [["", "result", "table", "_time", "_value", "_field", "host"]]
        rows += [
            ["", "", str(k), t, v, "ab"[k % 2], "xy"[k // 2]] for t, n, v in long() if n == name
        ]
        rows += [[]]
    assert_right(read(text_of(rows)), names=["a x", "b x", "a y", "b y"])


def test_numeric_times_that_start_again_for_each_name():
    rows = [["t", "k", "v"], *([str(MINUTES.index(t)), n, v] for t, n, v in long())]
    assert_right(read(text_of(rows)), list(range(90)))


def test_numbered_sensors_are_told_to_pivot():
    rows = [["time", "no", "v"], *([t, str(11 + NAMES.index(n)), v] for t, n, v in long())]
    message = refusal(text_of(rows))
    assert_right(following(message, rows, "pivot"), names=["11", "12", "13", "14"])


def test_numbered_sensors_with_their_own_times():
    rows = [["time", "sid", "v"], *([t, str(NAMES.index(n)), v] for t, n, v in sorted(long(900)))]
    message = refusal(text_of(rows))
    assert "--pivot sid" in message
    assert_right(read(text_of(rows), pivot="sid", resample="1m"), names=list("0123"))


def test_pivoted_variables_can_be_chosen():
    text = text_of([["time", "tag", "v"], *long()])
    assert read(text, columns=["torque,pH"]).columns == ["torque", "pH"]
    assert read(text, drop=["pH"]).columns == NAMES[1:]
    assert "did you mean 'level'" in refusal(text, drop=["levle"])


def test_years_in_columns():
    rows = [
        ["Country", "Code", *map(str, range(1930, 2020))],
        *rows_of(NAMES, "abcd", values=VALUES.T),
    ]
    assert_right(read(text_of(rows), transpose=True), list(range(1930, 2020)))


def test_without_times_other_text_says_what_belongs_together():
    rows = [["case", "item", "score"], *([f"c{MINUTES.index(t)}", n, v] for t, n, v in long())]
    assert_right(read(text_of(rows), pivot="item"), None)


@pytest.mark.parametrize("order", ORDERS)
def test_a_long_table_whose_sensors_have_their_own_times(order):
    rows, values = long(jitter_ms=9000), VALUES.copy()
    rows[3][2], values[3, 0] = "I/O Timeout", np.nan
    rows = [["changed", "what", "state"], *order(rows)]
    message = refusal(text_of(rows))
    assert "different times" in message
    assert_right(table := following(message, rows, "resample"), values=values)
    assert said(table, "'I/O Timeout'")


def test_two_values_at_one_time():
    rows = [["time", "tag", "v"], *long(), long()[0]]
    assert_right(read(text_of(rows)))
    rows[-1] = [*rows[-1][:2], "100"]
    message = refusal(text_of(rows))
    assert "another value at the same time" in message
    assert following(message, rows, "resample").values[0, 0] == (VALUES[0, 0] + 100) / 2


def test_a_table_that_only_starts_like_a_long_one_is_read_strictly():
    rows = [
        [t, "on", str(v), str(max(k - 300, 0))] for k, (t, _, v) in enumerate(sorted(long(9000)))
    ]
    rows = [["time", "mode", "a", "b"], *rows]
    assert read(text_of(rows)).columns == ["a", "b"]
    rows[9][2] = "oops"
    assert "'oops' is not a number" in refusal(text_of(rows))


def test_a_request_body_is_not_pivoted_unasked():
    body = text_of([["time", "tag", "v"], *long()]).encode()
    with pytest.raises(InputError, match="--pivot tag"):
        read_table(body, text_only=True)


def test_no_mean_is_taken_over_several_hosts():
    rows = [["time", "tag", "v", "host"], *([*row, host] for host in "ab" for row in long())]
    message = refusal(text_of(rows), pivot="tag", resample="2min")
    assert "--pivot tag,host" in message
    assert read(text_of(rows), pivot="tag,host", resample="2min").values.shape == (45, 8)


def test_one_value_in_each_row():
    cells = [[t, *(v if n == name else "" for name in NAMES)] for t, n, v in long(9000)]
    rows = [["time", *NAMES], *sorted(cells)]
    message = refusal(text_of(rows))
    assert "never share the same row" in message
    assert_right(following(message, rows, "resample"))


@pytest.mark.parametrize(("every", "words"), [(2, "every second row"), (5, "one row of 5")])
def test_a_sensor_that_is_logged_less_often(every, words):
    values = VALUES.copy()
    values[np.arange(90) % every > 0, 1] = np.nan
    (warning,) = warnings_of(read(text_of(wide(values))))
    assert "'level'" in warning and words in warning
    means = np.nanmean(values.reshape(-1, every, 4), axis=1)
    assert_right(following(warning, wide(values), "resample"), MINUTES[::every], values=means)


def test_days_are_resampled_in_local_time():
    text = text_of([["time", *NAMES], *rows_of([f"{time}-05:00" for time in MINUTES])])
    means = [VALUES[:60].mean(axis=0), VALUES[60:].mean(axis=0)]
    starts = ["2025-06-01T05:00:00Z", "2025-06-02T05:00:00Z"]
    assert_right(read(text, resample="1d"), starts, values=means)


@pytest.mark.parametrize("delimiter", ",\t")
def test_variables_in_rows(delimiter):
    rows = [["#OTU ID", *(f"s{k}" for k in range(90)), "taxonomy"]]
    rows += [[*row, "Bacteria"] for row in rows_of(NAMES, values=VALUES.T)]
    message = refusal(text := text_of(rows, delimiter))
    assert_right(following(message, rows, "transpose", delimiter=delimiter), None)
    assert read(text, transpose=False).values.shape == (4, 90)
    assert read(text.replace("#OTU ID", "sample")).values.shape == (4, 90)


def test_dates_in_columns():
    rows = [["series", *MONTHS], *rows_of(NAMES, values=VALUES.T)]
    assert_right(following(refusal(text_of(rows)), rows, "transpose"), MONTHS)


@pytest.mark.parametrize(
    ("name", "cell"),
    [("Quality", lambda k: 192 * (k % 17 > 0)), ("reading_id", int), ("lat", lambda k: 52.31)],
)
def test_numbers_that_describe_a_reading_are_no_values(name, cell):
    rows = [[*row, str(cell(k))] for k, row in enumerate(long())]
    assert_right(read(text_of([["time", "tag", "v", name], *rows])))


def test_sensors_whose_times_agree_now_and_then():
    rows = [["time", "tag", "v"], *([time[:19], *rest] for time, *rest in long(jitter_ms=3000))]
    message = refusal(text_of(rows))
    assert_right(following(message, rows, "resample"))


@pytest.mark.parametrize("typo", ["Level", "level.", "\uff4cevel"])
def test_a_name_that_is_spelled_in_two_ways(typo):
    rows = long()
    rows[100][1] = typo
    assert "almost alike" in warnings_of(read(text_of([["time", "tag", "v"], *rows])))[0]
