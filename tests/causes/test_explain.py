import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter

from benchmarks.causes import RESPONSES, chain, count, furthest
from driftgraph import InputError, explain
from driftgraph.causes.labels import subjects


def noise(seed=0, rows=330, names="abcd"):
    values = np.random.default_rng(seed).standard_normal((rows, len(names)))
    return pd.DataFrame(values, columns=list(names))


@pytest.mark.parametrize(("kind", "least"), [("delayed", 27), ("smoothed", 14), ("strained", 21)])
def test_the_cause_is_named_though_its_followers_move_further(kind, least):
    rng = np.random.default_rng(1)
    cases = [chain(rng, RESPONSES[kind]) for _ in range(30)]
    first, among_three = count(cases)
    assert first >= least and among_three >= 27
    assert first > count(cases, furthest)[0]


def test_two_faults_each_keep_their_own_followers():
    table = noise()
    table.loc[305:, "a"] += 12
    table.loc[305:, "c"] -= 9
    table["b"] += 2 * table["a"].shift(fill_value=0)
    table["d"] += 2 * table["c"].shift(6, fill_value=0)
    found = explain(table[:300], table[300:])
    assert [(c.node, c.followers, c.onset) for c in found.causes[:2]] == [
        ("a", ["b"], 5),
        ("c", ["d"], 5),
    ]
    assert {c.node: c.follows for c in found.causes[2:]} == {"b": "a", "d": "c"}
    assert sum(c.share for c in found.causes) == pytest.approx(1)
    assert (found.causes[0].expected, found.causes[0].seen) == pytest.approx((0, 12.5), abs=1.5)
    assert "It is followed by b. It does not account for c, at -" in found.summary


@pytest.mark.parametrize("seed", range(3))
def test_a_variable_within_its_range_is_named_if_it_is_out_of_step(seed):
    table = noise(seed, 640, ["speed", "flow", "pressure", "power", "room"])
    table.iloc[:, 1:4] = 0.15 * table.iloc[:, 1:4] + table[["speed"]].to_numpy()
    sound = table["flow"].copy()
    table.loc[600:, "flow"] -= 1.2
    cause = explain(table[:600], table[600:]).causes[0]
    assert (cause.node, cause.clear) == ("flow", True)
    assert cause.expected == pytest.approx(sound[table["flow"] == cause.seen].item(), abs=0.5)


def test_counters_do_not_jump_between_periods_that_lie_apart():
    totals = (50 + noise(rows=2000)).cumsum()
    assert "likeliest" not in explain(totals[:300], totals[1995:]).summary


@pytest.mark.parametrize("rows", [10, 11, 25, 31, 200])
def test_the_expected_level_is_the_median_of_the_last_rows(rows):
    before = noise(rows, rows)
    last = np.pad(before["a"], (30, 0), "symmetric")[-31:]
    assert explain(before, before[:5].add([90, 0, 0, 0])).causes[0].expected == np.median(last)


def test_normal_periods_seldom_give_a_clear_cause():
    rng = np.random.default_rng(2)
    runs = [lfilter([1], [1, -0.8], rng.standard_normal((630, 20)), axis=0) for _ in range(40)]
    assert sum("likeliest" in explain(X[:600], X[600:]).summary for X in runs) <= 2


@pytest.mark.parametrize("seed", range(3))
def test_units_and_the_order_of_columns_change_nothing(seed):
    rng = np.random.default_rng(seed)
    before, during, names, *_ = chain(rng, RESPONSES["delayed"])
    before, during = (pd.DataFrame(rows, columns=names) for rows in (before, during))
    units = 10.0 ** rng.integers(-9, 9, len(names)) * rng.choice([-1, 1], len(names))
    plain, other = explain(before, during), explain(before * units, (during * units)[names[::-1]])
    assert [c.node for c in other.causes] == [c.node for c in plain.causes]
    assert [c.share for c in other.causes] == pytest.approx([c.share for c in plain.causes])


def test_an_earlier_shift_a_spike_and_a_habit_lose_to_a_lasting_move():
    table = noise(rows=906)
    table.loc[860:, "a"] += 500
    table.loc[902, "b"] += 60
    table.loc[table.index % 100 < 6, "c"] += 300
    table.loc[901:, "d"] += 12
    assert explain(table[:900], table[900:]).causes[0].node == "d"


def test_an_earlier_incident_does_not_excuse_its_repeat():
    table = noise(rows=920)
    table.loc[(table.index // 100).isin([4, 9]), "c"] += 30
    assert explain(table[:900], table[900:]).summary.startswith("The likeliest cause is c,")


@pytest.mark.parametrize(
    ("normal", "bad", "words"),
    [
        (lambda x: 100 + 0 * x, lambda x: 98.5 + 0 * x, "at 98.5 where 100 was expected"),
        (lambda x: 0 * x, lambda x: 3 + 0 * x, "at 3 where 0 was"),
        (lambda x: 1e6 + x, lambda x: 1e6 + 80 + 0 * x, "at 1,000,100"),
        (lambda x: x, lambda x: np.nan * x, "which fell silent"),
        (lambda x: (50 + x).cumsum(), lambda x: 15_000 + (200 + 0 * x).cumsum(), "a rate of 200"),
    ],
)
def test_constants_offsets_silence_and_counters(normal, bad, words):
    table = noise().assign(total=lambda t: (9 + t["a"]).cumsum(), empty=np.nan, flat=1.0)
    before, during = table[:300], table[300:]
    found = explain(before.assign(b=normal(before["b"])), during.assign(b=bad(during["b"])))
    assert found.causes[0].node == "b" and words in found.summary
    assert not any(cause.clear for cause in found.causes[1:])
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    "form",
    ['{m}{{job="shop",service="{s}"}}', "{s}_{m}", "{s}/{m}", "prod.{s}.{m}", "{s} {m}", "{m}.{s}"],
)
def test_names_are_grouped_by_their_subject(form):
    services, scales = ["db", "order", "order_history"], {"cpu": 1, "p95_ms": 40, "mem": 1e8}
    names = [form.format(s=s, m=m) for s in services for m in scales]
    found = np.reshape(subjects(names, np.tile(list(scales.values()), 3)), (3, 3))
    assert (found == found[:, :1]).all() and len(set(found[:, 0])) == 3


def test_a_service_is_one_suspect_with_the_evidence_of_all_its_metrics():
    table = noise(names=[f"{s}_{m}" for s in ("db", "web") for m in ("cpu", "mem", "p95")])
    table.iloc[300:] += [9, 8, 8, 11, 0, 0]
    first, second = explain(table[:300], table[300:]).causes
    assert (first.node, second.node) == ("db_cpu", "web_cpu")
    assert sorted(first.followers) == ["db_mem", "db_p95"]


def test_frames_with_dates_give_a_frame_and_a_figure():
    table = noise(names=["<b>a", "b"]).assign(time=pd.date_range("2026", periods=330, freq="min"))
    table.loc[300:, "<b>a"] += 20
    table = pl.DataFrame({name: column.to_numpy() for name, column in table.items()})
    found = explain(table[:300], table[300:])
    assert found.to_frame()["node"][0] == found.to_frame("pandas")["node"][0] == "<b>a"
    figure = found.plot()
    assert list(figure.data[1].y) == table["<b>a"][299:].to_list()
    assert any("&lt;b&gt;a" in note.text for note in figure.layout.annotations)
    quiet = explain(np.ones((20, 2)), np.ones((3, 2)))
    assert not quiet.causes and quiet.to_frame().is_empty() and not quiet.plot().data


@pytest.mark.parametrize(
    ("before", "during", "words"),
    [
        (noise()[:5], noise(), "needs 10 rows before"),
        (noise(), noise()[:0], "there are 330 and 0"),
        (noise(), noise(names="xy"), "share no column"),
        (noise().to_numpy(), np.ones((3, 2)), "4 columns, but during has 2"),
        (noise(), noise() * np.inf, "during: the value in row 0"),
        (noise() * np.nan, noise(), "before has no values"),
    ],
)
def test_bad_input_is_named(before, during, words):
    with pytest.raises(InputError, match=words):
        explain(before, during)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(25))
def test_any_table_gives_finite_shares(seed):
    rng = np.random.default_rng(seed)
    before, d = rng.choice([10, 11, 40, 200]), rng.integers(1, 8)
    X = rng.standard_cauchy((before + rng.choice([1, 2, 9, 60]), d)).round(rng.integers(-1, 2))
    X[before:] *= 10.0 ** rng.choice([0, 0, 2, 40], d)
    X *= 10.0 ** rng.choice([-200, 0, 0, 100], d)
    X[:, 0] = X[:, 0] if seed % 2 else abs(X[:, 0]).cumsum()
    X[:, 1:][rng.random(X[:, 1:].shape) < rng.choice([0, 0.5, 0.97, 1], d - 1)] = np.nan
    found = explain(X[:before], X[before:])
    json.dumps(found.to_dict(), allow_nan=False)
    shares = [cause.share for cause in found.causes]
    assert shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(
        min(len(shares), 1)
    )


@pytest.mark.parametrize("rows", [14, 100])
def test_a_stuck_sensor_is_the_cause_and_a_constant_is_not(rows):
    X = np.random.default_rng(0).standard_normal((500 + rows, 20))
    X[:, 0], X[:, 1], X[497:, 7] = 1, np.arange(len(X)) // 90, X[497, 7]
    found = explain(X[:500], X[500:])
    assert [cause.node for cause in found.causes if cause.stuck] == ["x7"]
    assert found.summary.startswith(f"The likeliest cause is x7, stuck at {X[-1, 7]:.3g}")
