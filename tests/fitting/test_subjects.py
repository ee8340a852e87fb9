"""Sites and subjects that nobody named: their levels are no edges."""

import io
import os

import numpy as np
import pandas as pd
import pytest

from driftgraph import InputError
from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.roles import take_roles
from driftgraph_app.fitting.run import Fit
from driftgraph_app.tables import ReadOptions, iter_table, read_table
from driftgraph_app.tables.shapes.panel import find_panel

SITE, STEP = np.divmod(np.arange(480), 40)
DAYS = pd.date_range("2023-01-01", periods=480)
NAMES = np.array([f"s{k}" for k in SITE])


def readings(seed=0):
    """a and b are linked. A site with more of c has more of d, but within it they are unrelated."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(480, 5)) + 3 * random.normal(size=(12, 1))[SITE] * [0, 0, 1, 1, 0]
    values[:, 1] += values[:, 0]
    return pd.DataFrame(values.round(2), columns=list("abcde"))


SITES = readings()
STACKED = SITES.assign(date=DAYS[STEP], where=NAMES)
OWN_CLOCKS = SITES.assign(time=DAYS[STEP] + pd.to_timedelta(SITE, "min"), where=NAMES)
SIDE_BY_SIDE = {
    "stacked": STACKED,
    "interleaved": STACKED.sort_values("date", kind="stable"),
    "shuffled": STACKED.sample(frac=1, random_state=0),
    "numbered": STACKED.assign(where=SITE + 100),
    "two-digit years": STACKED.assign(date=DAYS[STEP].strftime("%m/%d/%y")),
    "each with its own clock": OWN_CLOCKS.sort_values("time"),
    "a diary": SITES.assign(where=SITE + 300, d1=STEP // 8, prompt=STEP % 8),
    "one after another": SITES.assign(date=DAYS, site=NAMES),
    "numbered, one after another": SITES.assign(date=DAYS, station_id=SITE),
    "without times": SITES.assign(station=NAMES),
}
ONLY_LEVELS = {
    "unnamed, one after another": SITES.assign(date=DAYS, where=NAMES),
    "unnamed, without times": SITES.assign(where=NAMES),
    "unnamed and shuffled": SITES.assign(where=NAMES).sample(frac=1, random_state=0),
}


def csv(frame):
    return frame.to_csv(index=False).encode()


def request_of(frame, model="glasso", window=None, **options):
    table = read_table(csv(frame), ReadOptions(**options))
    roles = take_roles(table, options.get("labels", []), None, None)
    return FitRequest.from_table(table, model, {}, window, roles)


def edges(request):
    return [edge[:2] for edge in Fit(request).run().graph_at(0).edges]


@pytest.mark.parametrize("shape", SIDE_BY_SIDE | ONLY_LEVELS)
def test_levels_are_no_edge(shape):
    request = request_of((SIDE_BY_SIDE | ONLY_LEVELS)[shape])
    assert (request.nodes, edges(request)) == (list("abcde"), [("a", "b")])
    assert any("Each of the 12 values" in note for note in request.notes)


def test_without_their_column_the_sites_are_pooled():
    assert ("c", "d") in edges(request_of(ONLY_LEVELS["unnamed and shuffled"], drop=["where"]))


@pytest.mark.parametrize("options", [{"resample": "2d"}, {"columns": list("abcd")}])
def test_other_options_keep_the_sites_apart(options):
    frame = SITES.assign(date=DAYS[STEP], site=SITE)
    assert edges(request_of(frame, **options)) == [("a", "b")]


def test_sites_that_follow_each_other_keep_their_place_in_time():
    request = request_of(SIDE_BY_SIDE["one after another"], "tgl", 240)
    assert request.groups["window"].tolist() == [0] * 240 + [1] * 240


def test_a_running_total_is_no_counter():
    cases = np.random.default_rng(0).poisson(5, (12, 40)) * (np.arange(40) > 0)
    assert "cases" in request_of(STACKED.assign(cases=cases.cumsum(axis=1).ravel())).nodes


def test_ising_refuses_them():
    with pytest.raises(InputError, match="12 values of 'where'"):
        request_of(STACKED, "ising")


@pytest.mark.parametrize("shape", SIDE_BY_SIDE)
def test_an_online_model_is_not_given_them(shape):
    data = csv(SIDE_BY_SIDE[shape])
    for read in (lambda: read_table(data, text_only=True), lambda: next(iter_table(data))):
        with pytest.raises(InputError, match=r"12 values of .*--drop"):
            read()


def test_a_live_pipe_stops_at_its_second_site():
    lines = io.BytesIO(csv(SIDE_BY_SIDE["interleaved"].rename(columns={"where": "site"})))
    ends = os.pipe()
    with open(ends[0], "rb") as pipe, open(ends[1], "wb", buffering=0) as writer:
        writer.write(next(lines) + next(lines))
        next(blocks := iter_table(pipe))
        writer.write(next(lines))
        with pytest.raises(InputError, match="--pivot site"):
            next(blocks)


@pytest.mark.parametrize("seed", range(5))
def test_text_beside_one_series_makes_no_subjects(seed):
    random = np.random.default_rng(seed)
    noise, running = random.normal(size=(480, 4)), np.arange(480) // 30 % 3
    weekend = np.isin(DAYS.day_of_week, (5, 6))[:, None]
    for values, text in (
        (noise.cumsum(axis=0), NAMES),
        (noise, NAMES),
        (noise, random.choice(list("xyz"), 480)),
        (noise + 9 * running[:, None], np.array(["off", "idle", "on"])[running]),
        (noise + 9 * (SITE[:, None] > 5), np.where(SITE > 5, "fault", "normal")),
        (noise + 9 * weekend, DAYS.day_name()),
    ):
        frame = pd.DataFrame(values, columns=list("abcd")).assign(date=DAYS, remark=text)
        assert find_panel(read_table(csv(frame))) is None
