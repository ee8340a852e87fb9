"""The options that reshape a table, on the page and in an upload."""

from playwright.sync_api import expect

from tests.fitting.test_subjects import STACKED, csv
from tests.jobs.calls import result_of, submit
from tests.tables.exports import NAMES, VALUES, long, rows_of
from tests.tables.reading import text_of
from tests.web.reading import card
from tests.web.test_jobs_page import drop

UNALIGNED = text_of([["time", "tag", "v"], *([f"{t}Z", *rest] for t, *rest in long(9000))])
IN_ROWS = text_of([["gene", *map("S{}".format, range(90))], *rows_of(NAMES, values=VALUES.T)])


def test_the_page_points_at_the_advised_option_and_uses_it(server, page):
    page.goto(f"{server.url}/#/jobs")
    page.expected_errors.append("422")
    names = card(page, "How it was read").get_by_role("columnheader")

    drop(page, "genes.csv", IN_ROWS)
    expect(card(page, "How it was read")).to_contain_text("--transpose")
    expect(page.get_by_label("Each row is")).to_be_focused()
    page.get_by_label("Each row is").select_option("true")
    expect(names).to_have_text(NAMES)

    drop(page, "sensors.csv", UNALIGNED)
    expect(page.get_by_label("Means of each step")).to_be_focused()
    page.get_by_label("Means of each step").fill("1min")
    page.get_by_label("Variables named in column").fill("tag")
    page.get_by_label("Time zone of days").fill("Atlantic/Reykjavik")
    page.get_by_role("textbox", name="Window").fill("1d")
    expect(names).to_have_text(["time", *NAMES])
    page.get_by_label("Parameters").fill("alpha=0.1 beta=.01")
    page.keyboard.press("Enter")
    expect(page.locator(".badge")).to_have_text("succeeded")
    result = server.http.get(f"/v1/jobs/{page.url.rpartition('/')[2]}/result").json()
    assert result["labels"] == ["2025-06-01", "2025-06-02"]


def test_an_upload_cuts_its_days_in_the_given_zone(server):
    form = {"model": "tgl", "params": '{"alpha": 0.1, "beta": 0.1}', "window": "1d"}
    form |= {"pivot": "tag", "resample": "1min", "timezone": "Asia/Tokyo"}
    job = submit(server.http, data=form, files={"file": UNALIGNED.encode()})
    assert result_of(server.http, job)["labels"] == ["2025-06-02"]


def test_an_upload_takes_its_sites_as_subjects(server):
    job = submit(server.http, data={"model": "glasso"}, files={"file": csv(STACKED)})
    (graph,) = result_of(server.http, job)["graphs"]
    assert [(edge["source"], edge["target"]) for edge in graph["edges"]] == [("a", "b")]
    refused = server.http.post(
        "/v1/streams/sites/samples", content=csv(STACKED), headers={"Content-Type": "text/csv"}
    )
    assert refused.status_code == 422 and "--pivot where" in refused.text
