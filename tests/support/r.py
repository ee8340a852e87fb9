"""R's packages, as independent answers."""

import json
import os
import subprocess

import numpy as np
import pytest

from tests.support.processes import require_tool

_ABSENT = 97
_PROGRAM = """
for (name in c("jsonlite", "{package}"))
  if (!requireNamespace(name, quietly = TRUE)) q(status = {absent})
invisible(list2env(jsonlite::fromJSON(file("stdin")), globalenv()))
invisible(capture.output(answer <- local({{ {code} }})))
cat(jsonlite::toJSON(answer, digits = I(17), na = "null"))
"""


def run_r(package, code, **values):
    """The value of R `code`, as JSON. Each of `values` is a variable there, and NaN is NA.

    Without R or its `package` the test skips, or in CI, fails. Each call takes a second or two.
    """
    program = _PROGRAM.format(package=package, code=code, absent=_ABSENT)
    given = json.dumps(values, default=lambda x: np.asarray(x).tolist()).replace("NaN", "null")
    command = [require_tool("Rscript"), "-e", program]
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    if done.returncode == _ABSENT:
        stop = pytest.fail if os.environ.get("DRIFTGRAPH_REQUIRE_TOOLS") else pytest.skip
        stop(f"R's {package} is not installed")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
