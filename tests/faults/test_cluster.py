"""Every fault in turn, on one cluster. `benchmarks.faults` does the same at full size."""

from contextlib import ExitStack

import numpy as np
import pytest

from tests.faults.cluster import Cluster
from tests.faults.faults import FAULTS
from tests.faults.ledger import Ledger


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        folder = tmp_path_factory.mktemp("faults")
        yield Cluster(folder, stack, streams=6, followed=3, writers=4, pause_s=0.02)


@pytest.mark.parametrize("fault", FAULTS)
def test_nothing_acknowledged_is_lost_or_doubled(cluster, fault):
    assert cluster.endure(fault)["samples"] > 0


def test_every_job_succeeded_once(cluster):
    cluster.submit_job()
    cluster.check_jobs()


def test_the_checker_notices_a_lost_a_doubled_and_an_altered_sample(cluster):
    with cluster.load.running():
        cluster.load.wait_for("samples", 300)
    first, *middle, last = sorted(cluster.load.ledgers[0].receipts, key=lambda r: r.answer["seq"])
    lost = last._replace(answer=last.answer | {"seq": last.answer["seq"] + len(last.rows)})
    altered = last._replace(rows=np.nan_to_num(last.rows) + 1e-9, replayed=True)
    for receipts in (
        [first, *middle, last, last],  # two answers claim the same place
        [first, *middle, last, lost],  # the stream is shorter than was acknowledged
        [*middle, last],  # it has samples that no answer accounts for
        [first, *middle],
        [first, *middle, altered],
    ):
        forged = Ledger(0)
        forged.receipts = receipts
        with pytest.raises(AssertionError):
            forged.check([cluster.replicas[0].http])
    forged.receipts = [first, *middle, last]
    forged.check([cluster.replicas[0].http])
