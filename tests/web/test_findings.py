"""What a result opens on, the help with an upload, and two periods of a stream."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.support.processes import wait_until
from tests.web import reading
from tests.web.reading import MARKUP, card
from tests.web.test_jobs_page import drop
from tests.web.test_streams_page import send


def rewired(rows):
    """The third variable follows the first, and from halfway the second."""
    X = np.random.default_rng(0).standard_normal((rows, 5))
    X[:, 2] += np.where(np.arange(rows) < rows // 2, X[:, 0], X[:, 1])
    return pd.DataFrame(X.round(4), columns=MARKUP)


def expect_the_rewiring(section):
    moved = section.get_by_role("group", name="Edges that differ").locator("tbody td:first-child")
    expect(moved).to_have_count(2)
    assert set(moved.all_text_contents()) == {f"{name} – {MARKUP[2]}" for name in MARKUP[:2]}
    section.scroll_into_view_if_needed()
    expect(section.locator(".js-plotly-plot")).to_have_count(2)


def test_a_result_opens_on_its_change(server, page):
    page.goto(f"{server.url}/#/jobs")
    drop(page, "<b>plant.csv", rewired(800).to_csv(index=False))
    page.get_by_role("textbox", name="Window").fill("200")
    page.keyboard.press("Enter")
    expect(page.locator(".finding")).to_contain_text("The graph changes at 400")
    expect_the_rewiring(card(page, "Change at 400"))
    expect(page.locator(".position")).to_contain_text("graph 3 of 4")
    expect(page.get_by_role("link", name="<b>plant.csv").first).to_be_visible()
    page.get_by_text("The edges and their evidence").click()
    row = page.get_by_role("group", name="Edges", exact=True).get_by_role("row").nth(1)
    expect(row).to_contain_text(f"{MARKUP[1]} – {MARKUP[2]}")
    assert "p-value" in reading.click_strongest_edge(page)
    reading.assert_markup_stayed_text(page)


def test_a_dated_series_has_its_changes_found(server, page):
    page.goto(f"{server.url}/#/jobs")
    table = rewired(800).set_index(pd.date_range("2020-01-01", periods=800, name="day"))
    drop(page, "plant.csv", table.to_csv())
    expect(page.get_by_label("Changes in the network")).to_be_checked()
    page.get_by_role("button", name="Fit").click()
    expect(page.locator(".finding")).to_contain_text("The network changes at 2021-02-0")
    expect_the_rewiring(page.get_by_role("region", name="Change of edges at 2021-02-0"))


def test_an_upload_suggests_its_model_and_its_groups(server, page):
    page.goto(f"{server.url}/#/jobs")
    votes = pd.DataFrame(np.random.default_rng(0).integers(2, size=(60, 100))).add_prefix("seat")
    drop(page, "votes.csv", votes.to_csv(index=False))
    expect(page.get_by_label("Time-varying Ising model")).to_be_checked()
    page.get_by_label("Covariate-varying network").check()
    expect(page.get_by_role("checkbox")).to_have_count(0)
    page.get_by_label("Another column to group by").select_option("seat42")
    expect(page.get_by_role("checkbox", name="seat42")).to_be_checked()

    labels = {"condition": np.repeat(["rest", "task"], 300), "subject": np.arange(600) // 50}
    drop(page, "trial.csv", rewired(600).assign(**labels).to_csv(index=False))
    expect(page.get_by_role("checkbox", name="condition")).to_be_checked()
    expect(page.get_by_role("combobox", name="Subject")).to_have_value("subject")
    expect(card(page, "How it was read").get_by_role("cell", name="rest").first).to_be_visible()
    page.get_by_role("button", name="Fit").click()
    expect(page.locator(".finding")).to_contain_text("2 edges depend on condition")
    expect(card(page, "Edges that depend on condition").locator("tbody tr")).to_have_count(2)


def test_two_periods_are_dragged_out_and_compared(server, page):
    send(server, "web-periods", rewired(1200).to_numpy(), MARKUP)
    page.goto(f"{server.url}/#/streams/web-periods")
    wait_until(lambda: reading.with_role(page, "Deviation and surprise", "deviation")[0]["x"])
    page.get_by_text("Compare two periods").click()
    area = page.get_by_role("img", name="timeline").locator(".nsewdrag").first
    for start, stop, name in (0.1, 0.45, "Before"), (0.55, 0.9, "After"):
        area.scroll_into_view_if_needed()
        box = area.bounding_box()
        page.mouse.move(box["x"] + start * box["width"], box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + stop * box["width"], box["y"] + 20, steps=5)
        page.mouse.up()
        expect(page.get_by_role("textbox", name=name)).not_to_have_value("")
    expect_the_rewiring(card(page, "Before and after"))
    page.get_by_role("textbox", name="Before").fill("1..300")
    page.get_by_role("textbox", name="After").fill("301..590")
    page.keyboard.press("Enter")
    expect(page.locator(".finding")).to_contain_text("No difference")


def test_a_streams_lagged_edges_are_arrows(server, page):
    X = np.random.default_rng(0).standard_normal((600, 5))
    X[1:, 4] += X[:-1, 0]
    server.http.put("/v1/streams/web-lags", json={"params": {"lags": 1}}).raise_for_status()
    send(server, "web-lags", X, MARKUP)
    page.goto(f"{server.url}/#/streams/web-lags")
    card(page, "Lagged edges").scroll_into_view_if_needed()
    positive, negative = reading.with_role(page, "Lagged edges", "heads")
    (nodes,) = reading.with_role(page, "Lagged edges", "nodes")
    head = np.array([positive["x"][-1], positive["y"][-1]])
    first, last = np.linalg.norm(np.array([nodes["x"], nodes["y"]]).T[[0, 4]] - head, axis=1)
    assert (len(positive["x"]), negative["x"]) == (2, []) and last < first
