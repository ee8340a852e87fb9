import csv
import io

import numpy as np
from playwright.sync_api import expect

from driftgraph import Graph, simulate
from driftgraph_app.reports.html import track_report
from tests.support.processes import wait_until
from tests.web import reading
from tests.web.reading import MARKUP, card

DATA = simulate.latent_sequence(d=5, T=3, n=60, latent=1, seed=0)


def drop(page, name, text):
    transfer = page.evaluate_handle(
        """([name, text]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [name, text],
    )
    page.get_by_text("Drop a file").dispatch_event("drop", {"dataTransfer": transfer})


def finished_job(server, model, params, rows, labels=None):
    body = {"model": model, "params": params, "data": {"rows": rows.tolist(), "labels": labels}}
    path = server.http.post("/v1/jobs", json=body).raise_for_status().headers["location"]
    wait_until(lambda: server.http.get(path).json()["status"] not in ("queued", "running"), 180)
    return path


def test_an_upload_becomes_a_result_and_a_report(server, page, tmp_path):
    table = io.StringIO()
    csv.writer(table, delimiter=";").writerows([MARKUP, *DATA.X.round(4).tolist()])
    page.goto(f"{server.url}/#/jobs")
    page.expected_errors.append("422")
    drop(page, "empty.csv", "")
    expect(card(page, "How it was read").get_by_role("alert")).to_contain_text("empty")
    drop(page, "<b>plant.csv", table.getvalue())
    expect(card(page, "How it was read").get_by_role("columnheader")).to_have_text(MARKUP)

    page.get_by_role("textbox", name="Window").fill("60")
    page.get_by_label("Parameters").fill("alpha=-1")
    page.keyboard.press("Enter")
    expect(card(page, "Model").get_by_role("alert")).to_contain_text("alpha")
    page.get_by_label("Parameters").fill("alpha=.1 beta=0")
    page.keyboard.press("Enter")
    expect(page.locator(".badge")).to_have_text("succeeded")

    result = server.http.get(f"/v1/jobs/{page.url.rpartition('/')[2]}/result").json()
    first, second, _ = (Graph.from_node_link(graph).adjacency for graph in result["graphs"])
    had, has = reading.pairs_of(first), reading.pairs_of(second)
    assert had != has

    def check_second_graph():
        page.get_by_role("slider", name="Graph").press("Home")
        page.get_by_role("button", name="Next", exact=True).press("Enter")
        wait_until(lambda: np.allclose(reading.heatmap(page), second, atol=1e-3))
        wait_until(lambda: reading.drawn_pairs(page, "edges") == has)
        assert reading.drawn_pairs(page, "marked") == has - had
        assert reading.drawn_pairs(page, "vanished") == had - has
        expect(page.locator(".position")).to_contain_text(f"{len(has - had)} new, {len(had - has)}")
        reading.assert_markup_stayed_text(page)

    check_second_graph()
    reading.click_in(page, "Change", across=0.9, down=0.5)
    expect(page.locator(".position")).to_contain_text("graph 3 of 3")
    with page.expect_download() as download:
        page.get_by_role("button", name="Report").click()
    download.value.save_as(report := tmp_path / "report.html")
    page.context.set_offline(True)
    page.goto(report.as_uri())
    check_second_graph()


def test_each_model_shows_its_own_figures(server, page):
    penalties, labels = {"alpha": 0.05, "beta": 0.02}, DATA.y.tolist()
    spins = simulate.ising_sequence(d=8, n=42, seed=0).X
    jobs = [
        ("cvn", penalties, DATA.X, labels, ["A graph for each group", "Hamming distances"]),
        ("ltgl", penalties | {"tau": 0.1, "eta": 0.02}, DATA.X, labels, ["Latent part"]),
        ("ising", {"alpha": 1e-3, "tau": 0.01, "width": 10}, spins, None, ["Patterns"]),
    ]
    page.set_viewport_size({"width": 360, "height": 800})
    for *job, titles in jobs:
        page.goto(f"{server.url}/#{finished_job(server, *job).removeprefix('/v1')}")
        for title in titles:
            expect(card(page, title).locator("path.js-line, image").first).to_be_attached()
        assert not reading.scrolls_sideways(page)


def test_the_report_of_an_online_run(page, tmp_path):
    graph = Graph(MARKUP, np.full((5, 5), -0.2))
    history = {"seq": [1, 2, 3], "deviation": [0, 1, 0], "surprise": [3, 4, 5], "time": MARKUP[:3]}
    edge = {"source": MARKUP[0], "target": MARKUP[2], "weight": 0.3}
    alert = {"seq": 2, "time": MARKUP[1], "score": 9.0, "edges": [edge], "nodes": MARKUP[:2]}
    report = tmp_path / "report.html"
    report.write_text(track_report(graph, history, [alert], "<b>plant</b>.csv"), encoding="utf-8")
    page.goto(report.as_uri())
    assert np.array_equal(reading.heatmap(page), graph.adjacency)
    expect(page.get_by_role("heading", level=1)).to_have_text("<b>plant</b>.csv")
    expect(card(page, "Alerts")).to_contain_text(f"{MARKUP[0]} – {MARKUP[2]}")
    assert reading.with_role(page, "Deviation and surprise", "alert")[0]["x"][0] == 2
    reading.assert_markup_stayed_text(page)


def test_an_options_field_is_sent_only_for_the_models_that_have_it(server, page):
    page.goto(f"{server.url}/#/jobs")
    page.expected_errors.append("422")
    drop(page, "signed.csv", "a,b\n" + "".join(f"{a},{b}\n" for a, b in DATA.X[:, :2]))
    page.get_by_label("Transform").select_option(label="Logarithm")
    page.get_by_role("button", name="Fit").click()
    expect(card(page, "Model").get_by_role("alert")).to_contain_text("transform='log'")
    page.get_by_label("Time-varying Ising model").check()
    expect(page.get_by_label("Transform")).to_be_hidden()
    page.get_by_role("button", name="Fit").click()
    expect(card(page, "Model").get_by_role("alert")).to_contain_text("binary")
