import json
import re
import subprocess

import numpy as np
from playwright.sync_api import expect

from driftgraph import Graph
from driftgraph_app.server import demo
from tests.support.processes import Server, require_tool, wait_until
from tests.web import reading
from tests.web.reading import MARKUP, card


def send(server, stream, rows, names):
    samples = [{"values": dict(zip(names, row, strict=True))} for row in rows.tolist()]
    server.http.post(f"/v1/streams/{stream}/samples", json={"samples": samples}).raise_for_status()


def weights(server, stream, **query):
    graph = server.http.get(f"/v1/streams/{stream}/graph", params=query).json()
    return Graph.from_node_link(graph).adjacency


def wait_for_graph(page, adjacency):
    card(page, "Heatmap").scroll_into_view_if_needed()
    wait_until(lambda: np.allclose(reading.heatmap(page), adjacency))
    wait_until(lambda: reading.drawn_pairs(page, "edges") == reading.pairs_of(adjacency))


def test_updates_and_alerts_arrive_and_the_keyboard_goes_back_in_time(server, page):
    stream, change = "web-live", demo.SAMPLES_PER_WIRING
    send(server, stream, demo.readings(0, change), demo.SENSORS)
    page.goto(f"{server.url}/#/streams/{stream}")
    wait_for_graph(page, weights(server, stream))
    places = reading.with_role(page, "Network", "nodes")

    send(server, stream, demo.readings(change, 400), demo.SENSORS)
    wait_for_graph(page, weights(server, stream))
    assert reading.with_role(page, "Network", "nodes") == places
    (alert,) = server.http.get(f"/v1/streams/{stream}/changes").json()["changes"]
    history = "Deviation and surprise"
    wait_until(lambda: reading.with_role(page, history, "alert")[0]["x"][0] == alert["seq"])

    card(page, "Alerts").get_by_role("button", name=f"Sample {alert['seq']:,}").press("Enter")
    wait_for_graph(page, weights(server, stream, at=alert["seq"]))
    names = list(demo.SENSORS)
    leading = {(names.index(e["source"]), names.index(e["target"])) for e in alert["edges"][:4]}
    assert reading.drawn_pairs(page, "marked") == leading
    page.get_by_role("slider", name="Position in the history").press("Shift+ArrowLeft")
    wait_for_graph(page, weights(server, stream, at=alert["seq"] - 1))
    page.get_by_role("button", name="Go live").press("Enter")
    wait_for_graph(page, weights(server, stream))

    page.set_viewport_size({"width": 360, "height": 800})
    network = card(page, "Network")

    def fits():
        network.scroll_into_view_if_needed()  # A live chart is only drawn while it can be seen.
        return network.locator("svg").first.bounding_box()["width"] < 360

    wait_until(fits)
    assert not reading.scrolls_sideways(page)


def test_markup_stays_text_a_click_picks_an_edge_and_a_deletion_is_told(server, page):
    stream = "web:markup"
    rows = np.random.default_rng(0).standard_normal((300, len(MARKUP)))
    rows[:, 3] += 2 * rows[:, 1]
    rows[:, 0] -= 0.5 * rows[:, 2]
    send(server, stream, rows, MARKUP)
    page.goto(f"{server.url}/#/streams/{stream}")
    wait_for_graph(page, weights(server, stream))
    reading.assert_markup_stayed_text(page)

    assert reading.click_strongest_edge(page).startswith(f"{MARKUP[1]} – {MARKUP[3]}\n+0.")
    line = reading.traces(page, "Edge history")[0]
    assert (line["x"][-1], line["y"][-1]) == (300, weights(server, stream)[1, 3])
    expect(card(page, "Edge history").locator("option:checked")).to_have_text(MARKUP[1::2])

    reading.click_in(page, "Heatmap", across=0.5, down=0.1)
    expect(card(page, "Edge history").locator("option:checked")).to_have_text(MARKUP[0:3:2])

    page.get_by_label("Edges of").select_option(MARKUP[3])
    of_node = {pair for pair in reading.pairs_of(weights(server, stream)) if 3 in pair}
    assert of_node != reading.pairs_of(weights(server, stream))
    wait_until(lambda: reading.drawn_pairs(page, "edges") == of_node)

    reading.click_in(page, "Deviation and surprise", across=0.5, down=0.5)
    expect(page.locator(".position")).to_contain_text(re.compile(r"Sample 1[45]\d"))

    page.expected_errors.append("404")
    server.http.delete(f"/v1/streams/{stream}")
    expect(page.get_by_role("main").get_by_role("alert")).to_contain_text("if it is created")


def test_a_key_the_curl_line_a_restart_and_the_demo(tmp_path, page):
    key = "s3cret/key+with=odd?characters"
    page.expected_errors += ["401", "net::ERR_", "WebSocket connection"]
    with Server(tmp_path, env={"DRIFTGRAPH_API_KEYS": key}) as server:
        page.goto(server.url)
        for attempt, prompt in (("wrong", "needs a key"), (key, "did not accept")):
            expect(page.get_by_role("dialog")).to_contain_text(prompt)
            page.keyboard.type(attempt)
            page.keyboard.press("Enter")

        command = card(page, "No streams yet").locator("pre").inner_text()
        assert key not in command
        answer = subprocess.check_output(
            command.replace("curl", require_tool("curl"), 1),
            shell=True,
            env={"DRIFTGRAPH_API_KEY": key},
        )
        assert json.loads(answer)["seq"] == 1
        page.get_by_role("link", name="plant").click()
        badge = page.locator(".heading .badge")
        expect(badge).to_have_text("Live")

        server.stop()
        expect(badge).to_have_text("Reconnecting")
        page.get_by_role("button", name="Pause").click()
        expect(page.get_by_text("The server cannot be reached.", exact=True)).to_be_visible()
        server.args.append("--demo")
        server.start()
        server.http.headers["Authorization"] = f"Bearer {key}"
        server.http.post("/v1/streams/plant/samples", json={"values": [1, 2, 3]})
        expect(page.locator(".position")).to_contain_text("Sample 2")
        expect(badge).to_have_text("Live")

        assert re.search(r"since=1&epoch=\w+", [x for x in page.urls if x.startswith("ws:")][-1])
        expect(page.get_by_role("main").get_by_role("alert")).to_have_count(0)

        page.get_by_role("link", name="Streams").click()
        card(page, "Other streams").get_by_role("link", name="demo").click()
        expect(card(page, "Network")).to_contain_text("reactor temp")
        expect(card(page, "Alerts").get_by_role("listitem").first).to_be_visible()
        page.goto("about:blank")
    assert any(url.startswith("ws:") for url in page.urls)
    assert not any("s3cret" in text for text in [*page.urls, server.log()])


def test_the_api_docs_render(server, page):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("/v1/streams/{id}/graph").first).to_be_visible()
