"""What a fit keeps of its series, to forecast the next row's covariance when that is asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from driftgraph.batch.study import Study
from driftgraph.data.arrays import Matrix
from driftgraph.prepare.next_row import RECENT_ROWS, forecast_covariance


def forecaster(study: Study) -> Callable[[], Matrix] | None:
    """None unless the rows are one series in time."""
    if study.table is None or study.subjects is not None or study.weights is not None:
        return None
    stretch, done = study.stretch[-RECENT_ROWS:], study.preparation
    if study.settings.rows == "independent" or np.diff(stretch).all():
        return None
    rows = (study.table.values if done is None else done.transformed)[-RECENT_ROWS:]
    logged = [done is not None and done.record[node]["logged"] for node in study.nodes]
    return partial(forecast_covariance, rows.copy(), stretch.copy(), np.array(logged))
