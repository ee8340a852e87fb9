"""What a result opens on, the help with an upload, and two periods of a stream."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.web import reading
from tests.web.reading import MARKUP, card
from tests.web.test_jobs_page import drop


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
