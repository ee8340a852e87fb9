"""The job's state machine, under any interleaving of workers, crashes and stale messages."""

import random

import pytest

from driftgraph import StateError
from driftgraph_app.jobs.storage.state import LEAD, MAX_TICKETS, JobState, Limits


def new_state(attempts=3):
    limits = Limits(
        timeout_s=10,
        queue_timeout_s=100,
        memory_bytes=1,
        result_bytes=1,
        attempts=attempts,
        result_ttl_s=60,
    )
    state = JobState(id="job", model="tgl", rows=2, nodes=2, limits=limits)
    state.settle(0)
    return state


def start(state, now=0):
    ticket = next(name for name, ticket in state.tickets.items() if not ticket.taken)
    assert state.take(ticket)
    state.settle(now)
    return ticket


@pytest.mark.parametrize("seed", range(40))
def test_every_task_counts_once_whatever_crashes(seed):
    rng = random.Random(seed)
    rounds = [rng.choice([1, 2, 5, 40]) for _ in range(rng.randrange(4))]
    total, state, completed, revoked = sum(rounds), new_state(attempts=10**6), [], []
    while state.live:
        assert 0 < len(state.tickets) <= MAX_TICKETS + 1
        name, ticket = rng.choice(list(state.tickets.items()))
        if rng.random() < 0.1:
            revoked.append((name, ticket.step))
            state.give_up(name, 0, "killed")
        elif not ticket.taken:
            state.take(name)
        elif ticket.step is None:
            state.claim(name, jobs_waiting=rng.random() < 0.2, may_wait=rng.random() < 0.5)
        elif (step := ticket.step) != LEAD:
            assert state.complete_task(name, step)
            completed.append(step)
        else:
            assert sorted(completed) == list(range(state.task_count))
            if rounds:
                assert state.start_round(name, rounds.pop())
            else:
                state.end("succeeded", 0)
        state.settle(0)
        for name, step in revoked[-3:]:
            assert not state.take(name) and state.claim(name) is None
            assert not state.complete_task(name, step) and not state.start_round(name, 1)
    assert state.status == "succeeded"
    assert sorted(completed) == list(range(total))


def test_only_crashes_of_started_work_use_up_attempts():
    state = new_state(attempts=2)
    for take, cause in ((False, "lost"), (True, None), (True, "killed")):
        state.give_up(start(state) if take else next(iter(state.tickets)), 0, cause)
        state.settle(0)
        assert state.status == "queued"
    state.give_up(start(state), 0, "killed")
    assert (state.status, state.error) == ("failed", "gave up after 2 attempts: killed")


def test_a_second_worker_leaves_a_search_when_another_job_waits():
    state = new_state()
    first = start(state)
    assert state.claim(first) == LEAD
    state.start_round(first, 4)
    assert state.claim(first, jobs_waiting=True) == 0
    state.settle(0)
    assert state.claim(start(state), jobs_waiting=True) is None
    state.settle(0)
    assert state.claim(start(state)) == 1


def test_time_in_the_queue_has_its_own_limit():
    state = new_state()
    state.enforce_time_limits(99)
    start(state, now=99)
    state.enforce_time_limits(108)
    assert state.status == "running"
    state.enforce_time_limits(110)
    assert "time limit of 10 s" in state.error

    state = new_state()
    state.enforce_time_limits(101)
    assert "no worker took the job" in state.error


def test_a_damaged_or_later_state_is_refused():
    stored = new_state().model_dump_json().encode()
    assert JobState.load(stored).status == "queued"
    with pytest.raises(StateError, match="format version 3"):
        JobState.load(stored.replace(b'"format":2', b'"format":3'))
    with pytest.raises(StateError, match="damaged"):
        JobState.load(stored[:-5])
