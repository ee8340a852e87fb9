import numpy as np
import polars as pl
from playwright.sync_api import expect

from driftgraph_app.cli.online_run import OnlineRun
from driftgraph_app.tables import read_table
from tests.support.streams import ok, post
from tests.web import reading
from tests.web.reading import MARKUP, card


def stuck():
    rows = np.random.default_rng(0).normal(size=(800, len(MARKUP)))
    rows[600:, 1] = 0.5
    return rows


def assert_opened(page):
    opened = card(page, "Alert at sample 611")
    expect(opened).to_contain_text(f"Since sample 601, {MARKUP[1]} has been stuck at 0.5.")
    expect(opened.locator(".chart")).to_have_count(3)
    plot = opened.get_by_role("img", name="seen and expected")
    expect(plot.locator(".scatterlayer")).to_be_attached()
    assert plot.evaluate("plot => plot.data.at(-1).y.slice(-200)") == [0.5] * 200
    reading.assert_markup_stayed_text(page)
    opened.get_by_role("button", name="Close").click()
    expect(opened).to_be_hidden()


def test_an_incident_leads_to_its_alert(server, page):
    path = "/v1/streams/web-opened"
    ok(server.http.put(path, json={"nodes": MARKUP}), 201)
    post(server.http, path, stuck())
    page.goto(f"{server.url}/#/streams/web-opened?alert=611")
    expect(card(page, "Likely causes").get_by_role("heading", name=MARKUP[1])).to_be_visible()
    assert page.locator("main b, main img").count() == 0
    card(page, "Around that time").get_by_role("link", name="Alert sample 611").click()
    expect(card(page, "Alert at sample 611")).to_be_visible()
    page.reload()
    assert_opened(page)
    assert page.url.endswith("web-opened")
    expect(card(page, "Alerts")).to_contain_text(f"armed, except for {MARKUP[1]} (stuck)")


def test_a_report_opens_an_alert(page, tmp_path):
    pl.DataFrame(stuck(), schema=MARKUP, orient="row").write_csv(tmp_path / "plant.csv")
    run = OnlineRun("ggm", {}, keep_history=True)
    for part in run.split(read_table(tmp_path / "plant.csv")):
        run.advance(part)
    (tmp_path / "report.html").write_bytes(run.report("plant"))
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_role("button", name="Sample 611").click()
    assert_opened(page)
