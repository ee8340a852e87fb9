"""Home, an incident's view and a stream's settings. The browser is nine hours ahead of UTC."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.processes import Server, wait_until
from tests.support.streams import ok, post
from tests.web import reading
from tests.web.reading import MARKUP, card

NAMES = [
    f'rate(http_requests_total{{service="{service}",code="{code}"}})'
    for service in ("checkout", "search", "pay")
    for code in (200, 500)
]
START = datetime(2026, 3, 1, tzinfo=UTC)


def minutes(first, count, zone="Z"):
    moments = (START + timedelta(minutes=first + k) for k in range(count))
    return [moment.strftime("%Y-%m-%dT%H:%M:%S") + zone for moment in moments]


def shop(server, stream, zone="Z", jump=12):
    """Checkout's errors jump at 10:00 UTC."""
    path = f"/v1/streams/{stream}"
    rows = 20 + np.random.default_rng(0).normal(size=(640, len(NAMES)))
    rows[:, 5] += rows[:, 1] - 20
    rows[600:, 1] += jump
    ok(server.http.put(path, json={"nodes": NAMES}), 201)
    post(server.http, path, rows, minutes(0, 640, zone))
    return path, rows, ok(server.http.get(f"{path}/incidents"))["incidents"][0]


def plot_of(page, node):
    plot = page.get_by_role("img", name=f"{node} around the incident")
    expect(plot.locator(".scatterlayer")).to_be_attached()
    return plot.evaluate("plot => ({...plot.data[0], marks: plot.layout.annotations})")


def test_an_alerts_link_leads_to_the_cause_on_a_phone_and_by_keyboard(server, page):
    path, rows, incident = shop(server, "web-paged")
    deploy = {"kind": "deploy", "start": "2026-03-01T09:50:00Z", "text": MARKUP[1]}
    ok(server.http.post(f"{path}/events", json=deploy), 201)
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{server.url}/#/streams/web-paged?alert={incident['opened']}")
    since = datetime.fromisoformat(incident["changes"][0]["since_time"]) + timedelta(hours=9)
    expect(card(page, "What happened")).to_contain_text(f"Since {since:%Y-%m-%d %H:%M:%S} GMT+9")
    causes, cause = card(page, "Likely causes"), incident["causes"][0]
    expect(causes).to_contain_text("Asia/Tokyo")
    expect(causes).to_contain_text("Seen {seen:.3g}, expected {expected:.3g}".format(**cause))
    drawn = plot_of(page, NAMES[1])
    assert drawn["y"][drawn["x"].index("2026-03-01 19:00:00.000")] == pytest.approx(rows[600, 1])
    assert {"x": "2026-03-01 18:50:00.000", "text": "deploy"}.items() <= drawn["marks"][-1].items()
    expect(card(page, "Around that time")).to_contain_text(MARKUP[1])

    expect(causes.get_by_text(NAMES[1], exact=True)).to_be_hidden()
    causes.locator("summary", has_text="(checkout, code 500)").press("Enter")
    expect(causes.get_by_text(NAMES[1], exact=True)).to_be_visible()
    graph = card(page, "The graph around the causes")
    graph.scroll_into_view_if_needed()
    for label in ("total checkout 500", "total pay 500"):
        expect(graph).to_contain_text(label)

    page.get_by_role("button", name="Acknowledge").press("Enter")
    expect(page.locator(".heading")).to_contain_text("acknowledged")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Real")).to_have_attribute("aria-pressed", "true")
    page.get_by_label("Note").fill(MARKUP[0])
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    wanted = {"acknowledged": True, "verdict": "real", "note": MARKUP[0]}
    address = f"{path}/incidents/{incident['id']}"
    wait_until(lambda: wanted.items() <= ok(server.http.get(address)).items())

    page.get_by_label("Another variable").select_option(NAMES[2])
    page.get_by_role("button", name="Plot").press("Enter")
    page.reload()
    assert plot_of(page, NAMES[2])["y"][-1] == pytest.approx(rows[-1, 2])
    expect(page.get_by_label("Note")).to_have_value(MARKUP[0])
    assert page.locator("main b, main img").count() == 0
    assert not reading.scrolls_sideways(page)


def test_an_incident_outlasts_its_samples_and_home_puts_the_worst_first(tmp_path, page):
    with Server(tmp_path, env={"DRIFTGRAPH_RETAINED_SAMPLES": 1000}) as server:
        path, rows, incident = shop(server, "old", zone="")
        calm = 20 + np.random.default_rng(1).normal(size=(2500, len(NAMES)))
        calm[:, 5] += calm[:, 1] - 20
        for k in range(0, len(calm), 500):
            post(server.http, path, calm[k : k + 500], minutes(640 + k, 500, zone=""))
        wait_until(lambda: ok(server.http.get(path))["first_seq"] > 700)
        page.goto(f"{server.url}/#/streams/old?alert={incident['opened']}")
        drawn = plot_of(page, NAMES[1])
        # Times without an offset stay as they were written.
        at = drawn["x"].index("2026-03-01 10:00:00.000")
        assert drawn["y"][at] == pytest.approx(rows[600, 1], rel=1e-4)
        expect(page.locator(".heading")).to_contain_text("recovered")

        shop(server, "eu-mild", jump=8)
        shop(server, "us-grave", jump=40)
        ok(server.http.patch("/v1/streams/eu-mild/incidents/1", json={"acknowledged": True}))
        ok(server.http.patch("/v1/streams/eu-mild", json={"labels": {"team": "Payments"}}))
        for k in range(35):
            post(server.http, f"/v1/streams/new-{k:02}", np.ones((1, 2)))
        page.get_by_role("link", name="Streams").click()
        page.reload()
        incidents = card(page, "Open incidents").locator("strong")
        expect(incidents).to_have_text(["us-grave", "eu-mild"])
        unarmed = card(page, "Silent or unarmed")
        expect(unarmed.get_by_role("link")).to_have_count(30)
        unarmed.get_by_role("button", name="Show more").press("Enter")
        expect(unarmed.get_by_role("link", name="new-30")).to_be_focused()
        page.get_by_label("Find a stream").fill("w-34")
        expect(page.locator(".links strong")).to_have_text(["new-34"])
        page.get_by_label("Find a stream").fill("payment")
        expect(incidents).to_have_text(["eu-mild"])
        assert page.evaluate("typeof Plotly") == "undefined"
        incidents.click()
        expect(page.get_by_role("heading", level=1)).to_have_text("eu-mild · incident 1")
        page.goto("about:blank")


def test_a_stream_leads_with_incidents_and_takes_settings_and_typed_times(server, page):
    path, _, incident = shop(server, "web-settings")
    page.goto(f"{server.url}/#/streams/web-settings")
    expect(card(page, "Incidents")).to_contain_text(re.compile(r"last row \d+ (s|min) ago"))
    ok(server.http.patch(f"{path}/incidents/{incident['id']}", json={"verdict": "real"}))
    expect(card(page, "Incidents").get_by_text("real", exact=True)).to_be_visible()
    expect(page.locator(".position")).to_contain_text("2026-03-01 19:39:00 GMT+9")

    page.get_by_text("Compare two periods").click()
    post(server.http, path, 20 + np.random.default_rng(2).normal(size=(900, 6)), minutes(640, 900))
    page.get_by_label("Before", exact=True).fill("2026-03-01 09:00..2026-03-01")
    page.get_by_label("After", exact=True).fill("1,001..1,500")
    with page.expect_response(re.compile("/compare")) as asked:
        page.keyboard.press("Enter")
    query = {"before": "1..900", "after": "1001..1500"}
    assert (
        asked.value.json()["before"]
        == ok(server.http.get(f"{path}/compare", params=query))["before"]
    )

    def info():
        return ok(server.http.get(path))

    page.get_by_text("Alert settings and events").press("Enter")
    events = card(page, "Events")
    events.get_by_label("Kind").select_option("maintenance")
    events.get_by_label("Start").fill("2026-03-02 09:00")
    events.get_by_label("End").fill("30min")
    page.keyboard.press("Enter")
    expect(events.get_by_role("listitem")).to_contain_text("09:00:00 GMT+9 to 2026-03-02 09:30")
    assert ok(server.http.get(f"{path}/events"))["events"][0]["start"] == "2026-03-02T00:00:00Z"
    events.get_by_role("button", name="Remove").click()
    expect(events.get_by_role("listitem")).to_have_count(0)

    page.get_by_role("button", name="Pin the baseline").click()
    expect(card(page, "Baseline")).to_contain_text("It is pinned")
    assert info()["baseline_pinned"]

    page.get_by_role("button", name="Run a backtest").click()
    expect(card(page, "Sensitivity")).to_contain_text("catches 1 of 1")
    page.get_by_role("button", name="Use 1,000,000", exact=True).click()
    wait_until(lambda: info()["params"]["false_alarm_interval"] == 1e6)

    card(page, "Mode and context").get_by_role("textbox").fill(NAMES[0])
    card(page, "Mode and context").get_by_role("button", name="Save").click()
    wait_until(lambda: info()["params"]["context"] == [NAMES[0]])
