"""How smoothly the web page follows a busy stream: python -m benchmarks.page"""

import shutil
import tempfile
import threading
import time

import numpy as np
from playwright.sync_api import sync_playwright

from driftgraph import simulate
from tests.support.processes import Server

SECONDS = 10
POSTS_PER_S, ROWS_PER_POST, ROWS_BEFORE = 20, 5, 1000

WATCH = """async (ms) => {
    const plot = document.querySelector(".js-plotly-plot");
    let draws = 0;
    for (const event of ["plotly_react", "plotly_animated"]) plot.on(event, () => draws++);
    const frames = [];
    while (frames.length < 2 || frames.at(-1) - frames[0] < ms) {
        await new Promise(requestAnimationFrame);
        frames.push(performance.now());
    }
    return { draws, frames };
}"""


def feed(server, path, rows, stop):
    for start in range(0, len(rows), ROWS_PER_POST):
        if stop.wait(1 / POSTS_PER_S):
            return
        post(server, path, rows[start : start + ROWS_PER_POST])


def post(server, path, rows):
    samples = [{"values": row} for row in rows.tolist()]
    server.http.post(f"{path}/samples", json={"samples": samples}).raise_for_status()


def measure(server, page, d):
    path, rows = f"/v1/streams/d{d}", simulate.piecewise_stream("ggm", d=d, n=4000).X
    post(server, path, rows[:ROWS_BEFORE])
    page.goto(f"{server.url}/#{path.removeprefix('/v1')}")
    page.reload()
    page.locator(".js-plotly-plot").nth(2).wait_for()
    stop = threading.Event()
    feeder = threading.Thread(target=feed, args=(server, path, rows[ROWS_BEFORE:], stop))
    feeder.start()
    time.sleep(2)
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    before = busy_seconds(tools)
    seen = page.evaluate(WATCH, SECONDS * 1000)
    busy = (busy_seconds(tools) - before) / SECONDS
    stop.set()
    feeder.join()
    gaps, redraws = np.diff(seen["frames"]), seen["draws"] / SECONDS
    edges = len(server.http.get(f"{path}/graph").json()["edges"])
    return (
        f"| {d} | {edges} | {redraws:.1f} | {len(gaps) / SECONDS:.0f} "
        f"| {np.quantile(gaps, 0.99):.0f} ms | {busy:.0%} | {1000 * busy / redraws:.0f} ms |"
    )


def busy_seconds(tools):
    metrics = tools.send("Performance.getMetrics")["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")


def main():
    print("| Nodes | Edges | Redraws/s | Frames/s | Frame time, p99 | Tab busy | CPU a redraw |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server, sync_playwright() as p:
        browser = p.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1600, "height": 1300})
        for d in (20, 100, 300):
            print(measure(server, page, d), flush=True)


if __name__ == "__main__":
    main()
