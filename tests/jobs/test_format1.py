"""A job stored in format version 1, which every later release must open. Never rewrite it."""

from pathlib import Path

import numpy as np
import orjson

from driftgraph_app.fitting.request import FitRequest
from driftgraph_app.fitting.result import Result
from driftgraph_app.fitting.run import Fit
from driftgraph_app.jobs.api.schemas import JobResult, JobStatus
from driftgraph_app.jobs.storage.state import JobState
from driftgraph_app.reports import formats

STORED = Path(__file__).parent / "format1"


def test_a_queued_job_still_runs_and_a_result_still_opens():
    state = JobState.load((STORED / "state.json").read_bytes())
    assert JobStatus.of(state).status == "queued"
    result = Result.from_bytes((STORED / "result.zip").read_bytes())
    shown = JobResult.model_validate(orjson.loads(b"".join(formats.render(result, "json"))))
    assert shown.labels == ["before", "after"] and shown.graphs[0].edges
    again = Fit(FitRequest.from_bytes((STORED / "input.zip").read_bytes())).run()
    np.testing.assert_allclose(again.arrays["edges"], result.arrays["edges"], atol=5e-3)
