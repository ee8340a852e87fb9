"""A Redis as a release leaves it, with streams in mid-change and with ended and queued jobs."""

import io
import json
import tempfile
import time
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tests.release import batch_cases, online_cases
from tests.release.online_cases import NODES, STORED_AT
from tests.release.recordings import V1, V2
from tests.support.processes import RedisServer, Server, wait_until
from tests.support.streams import body, ok, post

# The PUT that makes each stream. Without one, its first sample does.
STREAMS = {
    "default": {},
    "implicit": None,
    "ggm": {"model": "ggm", "nodes": NODES, "params": {"alpha": 0.1}},
    "sem": {"model": "sem", "nodes": NODES},
    "sbm": {"model": "sbm", "nodes": NODES, "params": {}},
    "diff-missing": {"nodes": NODES, "params": {"transform": "diff", "method": "gradient"}},
    "patched": {"model": "ggm", "nodes": NODES},
    "trimmed": {"nodes": ["é <c>", *NODES[1:]], "params": {"alpha": 0.05, "forgetting": 0.98}},
    "unsaved": {"model": "ggm", "nodes": NODES},
    "empty": {"model": "sem", "nodes": NODES},
    "nodeless": {"params": {"forgetting": 0.98}},
}
_JOINING = {"new_nodes": "add", "expire_after": 100}
_SINCE_V2 = {
    "walks-timed": {"nodes": NODES},
    "lags": {"nodes": NODES, "params": {"lags": 2}},
    "prepared-penalty": {"nodes": NODES, "params": {"alpha": 0.1, "prepare": True}},
    "penalty-patched": {"model": "sem", "nodes": NODES, "params": {"alpha": 0.1}},
    "penalty-unsaved": {"nodes": NODES, "params": {"alpha": 0.1}},
    "penalty-nodeless": {"params": {"alpha": 0.1}},
    "sbm-nodeless": {"model": "sbm"},
    "sbm-patched": {"model": "sbm", "nodes": NODES},
    "correlation": {"nodes": NODES, "params": {"alert_kinds": "correlation"}},
    "to-correlation": {"nodes": NODES, "params": {"alpha": 0.1}},
    "joining": {"nodes": ["spare", *NODES[:5]], "params": _JOINING},
    "penalty-joining": {"nodes": ["spare", *NODES[:5]], "params": _JOINING | {"alpha": 0.1}},
}
STREAMS_OF = {V1: list(STREAMS), V2: [*STREAMS, *_SINCE_V2]}
STREAMS |= _SINCE_V2
# The PATCH after 600 samples, and the one after the last snapshot.
PATCHES = {
    "patched": ({"params": {"alpha": 0.2}}, {"params": {"forgetting": 0.995}}),
    "penalty-patched": ({"params": {"alpha": 0.2}}, {"params": {"alpha": 0.05}}),
    "sbm-patched": ({"params": {"ridge": 0.5}}, {"params": {"barrier": 2.0}}),
    "to-correlation": ({"params": {"fdr": 0.1}}, {"params": {"alert_kinds": "correlation"}}),
    "joining": ({"params": {"fdr": 0.1}}, {"params": {"expire_after": 200}}),
    "penalty-joining": ({"params": {"alpha": 0.05}}, {"remove_nodes": ["room"]}),
}
EXPORTED = {
    V1: ["default", "patched", "trimmed", "unsaved", "nodeless"],
    V2: ["walks-timed", "trimmed", "sbm", "penalty-patched", "to-correlation", "penalty-joining"],
}
# The last snapshot's sample. Those after it are only in the log.
SAVED_AT = STORED_AT - 3
# The samples that a stream holds when it is stored, if not STORED_AT.
SHORT = {"unsaved": 30, "penalty-unsaved": 30, "empty": 0}
SHORT |= {stream: 0 for stream in STREAMS if "nodeless" in stream}
LAST_KEY = {"Idempotency-Key": "last"}
_TIED = {"alpha": 0.1, "beta": 0.05, "tol": 1e-8}
JOBS = {
    "glasso": ("glasso", {"alpha": 0.1, "tol": 1e-8}),
    "ltgl": ("ltgl", _TIED | {"tau": 0.2, "eta": 0.1}),
    "cvn": ("cvn", _TIED),
    "ising": ("ising", {"alpha": 2e-3, "tau": 0.01, "width": 12, "tol": 1e-6}),
    "auto": ("tgl", {}),
}
_TESTED_JOBS = {
    **{f"auto {model}": (model, {}) for model in ("glasso", "latent", "ltgl", "cvn", "ising")},
    "auto lags": ("glasso", {"lags": 1}),
    "auto bootstrap": ("glasso", {}),
}
ENDED = {V1: list(JOBS), V2: [*JOBS, *_TESTED_JOBS]}
QUEUED = {V1: list(JOBS), V2: [*JOBS, "auto bootstrap"]}
JOBS |= _TESTED_JOBS
_NO_FSYNC = ("--appendfsync", "no")
# Jobs carry their limits, so these ones neither expire nor tire of waiting.
_CENTURY = dict.fromkeys(
    ["DRIFTGRAPH_JOB_QUEUE_TIMEOUT_S", "DRIFTGRAPH_JOB_RESULT_TTL_S"], 3 * 10**9
)


def dump(redis):
    """Each key's contents, as the commands that write them. Unlike DUMP, any Redis takes these."""
    commands = []
    for key in sorted(redis.keys()):
        match redis.type(key):
            case b"string":
                commands.append(["SET", key, redis.get(key)])
            case b"hash":
                commands += [["HSET", key, *field] for field in redis.hgetall(key).items()]
            case b"list":
                commands.append(["RPUSH", key, *redis.lrange(key, 0, -1)])
            case b"set":
                commands.append(["SADD", key, *redis.smembers(key)])
            case b"zset":
                members = redis.zrange(key, 0, -1, withscores=True)
                commands += [["ZADD", key, score, member] for member, score in members]
            case b"stream":
                for at, fields in redis.xrange(key):
                    commands.append(["XADD", key, at, *sum(fields.items(), ())])
    return commands


@contextmanager
def serving(commands):
    """A server with one job worker, started on a Redis that holds these contents."""
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder, *_NO_FSYNC) as redis:
        for command in commands:
            redis.client.execute_command(*command)
        # Idempotency keys last a day, and the recordings are older.
        for key in redis.client.scan_iter("dg:stream:*:meta"):
            if redis.client.hexists(key, "receipts_until"):
                redis.client.hset(key, "receipts_until", 2**50)
        with Server(folder, "--redis-url", redis.url, "--job-workers", 1) as server:
            yield server


def _request(stream, rows, start, stop):
    times = [f"{minute}:00Z" for minute in np.datetime64("2024-05-01T00:00") + range(start, stop)]
    request = body(rows[start:stop], times if "timed" in stream else None)
    if "joining" not in stream:
        return request
    # By name. "spare" never has a value and expires, and "room" joins late.
    names = NODES if start >= 300 else NODES[:5]
    return body(rows[start:stop, : len(names)]) | {"names": names}


def last_request(stream, rows):
    if stream in SHORT:
        return json.dumps(body(rows[: SHORT[stream]]))
    request = _request(stream, rows, SAVED_AT, STORED_AT)
    if "timed" not in stream:
        request |= body(rows[SAVED_AT:STORED_AT], ["2024-05-01T12:00:00Z", "noon", 17.5])
    return json.dumps(request)


def _read_stream(release, http, path):
    info = ok(http.get(path))
    answers = {"": {name: info[name] for name in info.keys() - {"id"}}}
    if not info["seq"]:
        return answers
    first, seq = info["first_seq"], info["seq"]
    parts = ["/state", "/graph", "/changes", "/history?limit=20"]
    parts += [f"/history?since={first}&limit=5"]
    parts += [f"/edge?source={info['nodes'][0]}&target={info['nodes'][1]}&points=8"]
    for at in (first + 10, (first + seq) // 2, seq - 2):
        parts += [f"/graph?at={at}", f"/state?at={at}"]
    if release != V1:
        parts += ["/preparation"]
    if release != V1 and seq > SAVED_AT > first:
        parts += [f"/{part}?at={SAVED_AT}" for part in ("graph", "state", "preparation")]
        parts += [f"/graph?at={SAVED_AT}&lagged=true"] * bool(info["params"].get("lags"))
    if "timed" in path:
        parts += ["/history?since=2024-05-01T03:00:00Z&until=2024-05-01T03:05:30Z"]
    answers |= {part: ok(http.get(path + part)) for part in parts}
    for part, answer in answers.items():
        if part.startswith("/graph"):
            answer["graph"] = {k: v for k, v in answer["graph"].items() if v != info["id"]}
    return answers


def _go_on(release, http, path, stream, rows):
    """The stored stream as it opens, and after the rest of the rows."""
    opened = _read_stream(release, http, path)
    receipt = post(http, path, rows[SHORT.get(stream, STORED_AT) :])
    ended = _read_stream(release, http, path)
    if "nodeless" in stream:
        del ended[""]["created"]
    return {"opened": opened, "receipt": receipt, "ended": ended}


def job_body(job, rows):
    model, params = JOBS[job]
    data = {"rows": np.array(rows).tolist(), "columns": batch_cases.NODES}
    if model == "ising":
        data["rows"] = (np.array(rows)[::12] > 0.5).astype(int).tolist()
    elif model not in ("glasso", "latent"):
        data["labels"] = ["before"] * 120 + ["after"] * 120
    resampled = {"bootstrap": 10} if "bootstrap" in job else {}
    return {"model": model, "params": params, "data": data} | resampled


def submit(http, job, rows, key):
    answer = http.post("/v1/jobs", json=job_body(job, rows), headers={"Idempotency-Key": key})
    return answer.raise_for_status().json()["id"]


def ended_status(http, job_id):
    def ended():
        status = ok(http.get(f"/v1/jobs/{job_id}"))
        return status if status["status"] not in ("queued", "running") else None

    return wait_until(ended, timeout=280, interval=0.1)


def downloads(http, job_id):
    def fetch(form):
        return http.get(f"/v1/jobs/{job_id}/result?format={form}").raise_for_status()

    header, *lines = (line.split(",") for line in fetch("csv").text.splitlines())
    edges = ElementTree.fromstring(fetch("graphml").content).iterfind(".//{*}edge")
    page = fetch("html").text
    found = {
        "json": fetch("json").json(),
        "csv": [header, *([*line[:-1], float(line[-1])] for line in lines)],
        "graphml": [
            [
                e.get("source"),
                e.get("target"),
            ]
            for e in edges
        ],
        "npz": batch_cases.plain(dict(np.load(io.BytesIO(fetch("npz").content)))),
        "html": [node for node in batch_cases.NODES if node in page],
    }
    if found["json"].get("core_graph"):
        answer = http.post(f"/v1/jobs/{job_id}/interpolate", json={"weights": [5, 1]})
        found["between"] = ok(answer)
    return found


def routes(http):
    return {
        f"{method} {path}": [parameter["name"] for parameter in route.get("parameters", [])]
        for path, methods in ok(http.get("/openapi.json"))["paths"].items()
        for method, route in methods.items()
    }


def metrics(http):
    return {
        f"{family.type} {family.name}": sorted({k for s in family.samples for k in s.labels})
        for family in text_string_to_metric_families(http.get("/metrics").text)
        if family.name.startswith("driftgraph") and not family.name.endswith("_created")
    }


def _fill_streams(streams, http, trimming, rows):
    def send(client, stream, start, stop):
        request = _request(stream, online_cases.rows_of(stream, rows), start, stop)
        ok(client.post(f"/v1/streams/{stream}/samples", json=request))

    for stream in streams:
        path, client = f"/v1/streams/{stream}", trimming if stream == "trimmed" else http
        if STREAMS[stream] is not None:
            ok(client.put(path, json=STREAMS[stream]), 201)
        for start in range(0, 0 if stream in SHORT else 800, 100):
            send(client, stream, start, start + 100)
            if stream in PATCHES and start == 500:
                ok(client.patch(path, json=PATCHES[stream][0]))
    # Idle streams are saved, at most every five seconds. So the last request is only in the log.
    time.sleep(11)
    for stream in set(streams) - SHORT.keys():
        send(http, stream, 800, SAVED_AT)
    time.sleep(1.5)
    for stream in streams:
        if stream in PATCHES:
            ok(http.patch(f"/v1/streams/{stream}", json=PATCHES[stream][1]))
        if SHORT.get(stream, STORED_AT):
            request = last_request(stream, online_cases.rows_of(stream, rows))
            ok(http.post(f"/v1/streams/{stream}/samples", content=request, headers=LAST_KEY))


def _fill(release, rows, table):
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder, *_NO_FSYNC) as redis:
        env = _CENTURY | {"DRIFTGRAPH_REDIS_URL": redis.url}
        with Server(folder, "--job-workers", 1, env=env) as server:
            ended = {job: submit(server.http, job, table, f"ended {job}") for job in ENDED[release]}
            for job_id in ended.values():
                assert ended_status(server.http, job_id)["status"] == "succeeded"
        trimming = Server(folder, env=env | {"DRIFTGRAPH_RETAINED_SAMPLES": 100})
        with Server(folder, env=env) as server, trimming:
            http = server.http
            queued = {job: submit(http, job, table, f"queued {job}") for job in QUEUED[release]}
            _fill_streams(STREAMS_OF[release], http, trimming.http, rows)
            server.kill()  # Before it saves.
            http, commands = trimming.http, dump(redis.client)
            exports = {n: http.get(f"/v1/streams/{n}/export").text for n in EXPORTED[release]}
    saved = {c[1].decode(): int(c[3].split(b"-")[0]) for c in commands if c[2] == b"saved"}
    for stream in STREAMS_OF[release]:
        at = saved.get(f"dg:stream:{{{stream}}}:meta", 0)
        assert at == (0 if stream in SHORT else SAVED_AT), (stream, at)
    return {"redis": commands, "exports": exports, "ended": ended, "queued": queued}


def record(release):
    rows, table = online_cases.draw_rows(), batch_cases.draw_rows()
    stored = _fill(release, rows, table) | {"rows": rows, "table": table, "streams": {}}
    with serving(stored["redis"]) as server:
        http = server.http
        for stream in STREAMS_OF[release]:
            path, own = f"/v1/streams/{stream}", online_cases.rows_of(stream, rows)
            stored["streams"][stream] = _go_on(release, http, path, stream, own)
        stored["jobs"] = {
            job: {"status": ended_status(http, job_id), "downloads": downloads(http, job_id)}
            for job, job_id in stored["ended"].items()
        }
        return stored | {"routes": routes(http), "metrics": metrics(http)}
