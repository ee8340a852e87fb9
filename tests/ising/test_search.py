"""Choosing alpha, tau and the width."""

import json

import numpy as np
import pytest

from driftgraph import InputError, TimeVaryingIsing, simulate
from driftgraph.simulate.binary import draw_spins

PENALTIES = ("alpha", "tau", "width")
SMALL = simulate.ising_cycles(n=80, strength=1.0).X


def test_auto_predicts_fresh_data_better_than_its_neighbours():
    data = simulate.ising_sequence(d=8, n=240, patterns=4, duration=40)
    fresh = draw_spins(np.random.default_rng(1), np.tile(data.truth, (10, 1, 1)))
    times = np.tile(data.y, 10)
    progress = []
    model = TimeVaryingIsing(prepare=False, callback=progress.append).fit(data.X)
    assert simulate.auc(data.truth, model.couplings_) > 0.9
    fractions = [report.fraction for report in progress]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1

    alpha, tau, width = (model.params_[name] for name in ("alpha", "tau", "width"))
    for rival in [
        (alpha * 6, tau * 6, width),
        (alpha / 20, tau / 20, width),
        (alpha, tau, width * 5),
        (alpha, tau, width / 8),
    ]:
        other = TimeVaryingIsing(*rival, tol=1e-3, prepare=False).fit(data.X)
        assert model.score(fresh, times) > other.score(fresh, times)


@pytest.mark.parametrize("seed", range(2))
def test_noise_gets_no_graph(seed):
    noise = np.random.default_rng(seed).random((150, 6)) < 0.5
    assert not TimeVaryingIsing().fit(noise).couplings_.any()


@pytest.mark.parametrize(
    "given", [{"alpha": 1e-3}, {"tau": 0}, {"width": 12}, {"alpha": 1e-3, "tau": 0.01}]
)
def test_given_values_are_kept_and_the_best_candidate_wins(given):
    model = TimeVaryingIsing(**given).fit(SMALL)
    best = max(model.search_path_, key=lambda point: point["score"])
    assert all(model.params_[name] == best[name] for name in PENALTIES)
    for name in PENALTIES:
        tried = {point[name] for point in model.search_path_}
        assert tried == {given[name]} if name in given else len(tried) > 2


def test_tasks_run_by_separate_plans_give_the_same_fit():
    def plan():
        return TimeVaryingIsing(width=12).plan_search(SMALL)

    results = []
    while tasks := plan().next_tasks(results):
        results += [json.loads(json.dumps(plan().run_task(task))) for task in tasks]
    whole = TimeVaryingIsing(width=12).fit(SMALL)
    assert np.array_equal(plan().finish(results).couplings_, whole.couplings_)


def test_a_search_begun_without_the_test_of_edges_ends_without_it():
    earlier = TimeVaryingIsing(width=12, prepare=False).plan_search(SMALL)
    results = [earlier.run_task(earlier.next_tasks([])[0])]
    plan = TimeVaryingIsing(width=12).plan_search(SMALL)
    while tasks := plan.next_tasks(results):
        results += map(plan.run_task, tasks)
    assert np.array_equal(plan.finish(results).couplings_, earlier.run().couplings_)


def test_too_few_samples_to_hold_out_is_refused():
    with pytest.raises(InputError, match="give alpha, tau and width"):
        TimeVaryingIsing().fit(SMALL[:8])
