"""Load from wrk, which posts prepared bodies in turn."""

from __future__ import annotations

import json
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

_SCRIPT = """
local requests, turn = {}, 0
function init(args)
  local streams, headers = tonumber(args[2]), {["Content-Type"] = "application/json"}
  for body in io.lines(args[1]) do
    local path = "/v1/streams/" .. args[3] .. #requests % streams .. "/samples"
    requests[#requests + 1] = wrk.format("POST", path, headers, body)
  end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests / summary.duration * 1e6, latency:percentile(50) / 1000,
    latency:percentile(99) / 1000, e.connect + e.read + e.write + e.status + e.timeout)
end
"""


class Load(NamedTuple):
    per_second: float
    p50_ms: float
    p99_ms: float


def load(
    url: str,
    prefix: str,
    bodies: list[object],
    seconds: int,
    streams: int = 1,
    connections: int = 32,
) -> Load:
    """Post `bodies` round and round to the streams `prefix`0, `prefix`1 and so on."""
    with tempfile.TemporaryDirectory() as folder:
        script, lines = Path(folder, "post.lua"), Path(folder, "bodies")
        script.write_text(_SCRIPT)
        lines.write_text("\n".join(map(json.dumps, bodies)))
        flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "-s", str(script)]
        output = subprocess.check_output(["wrk", *flags, url, "--", lines, str(streams), prefix])
    *figures, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise RuntimeError(f"{errors:.0f} requests failed")
    return Load(*figures)
