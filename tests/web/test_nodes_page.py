from playwright.sync_api import expect

from tests.support.processes import wait_until
from tests.support.streams import correlated, ok
from tests.web import reading
from tests.web.test_streams_page import send, weights


def shows(page, names, adjacency):
    expect(page.locator(".heading")).to_contain_text(f"{len(names)} variables")
    expect(reading.card(page, "Network").locator(".textpoint")).to_have_text(names)
    wanted = reading.pairs_of(adjacency)
    assert wanted
    wait_until(lambda: reading.drawn_pairs(page, "edges") == wanted)


def test_nodes_come_and_go_and_the_reader_stays_in_the_past(server, page):
    stream, rows = "web-nodes", correlated(800)
    path = f"/v1/streams/{stream}"
    ok(server.http.put(path, json={"params": {"new_nodes": "add"}}), 201)
    send(server, stream, rows[:400, :4], "abcd")
    page.goto(f"{server.url}/#/streams/{stream}")
    shows(page, list("abcd"), weights(server, stream))
    page.get_by_role("slider", name="Position in the history").press("Shift+ArrowLeft")
    expect(page.locator(".heading")).to_contain_text("Paused")

    send(server, stream, rows[400:], "abcde")
    ok(server.http.patch(path, json={"remove_nodes": ["a"]}))
    expect(reading.card(page, "Network").locator(".textpoint")).to_have_text(list("bcde"))
    shows(page, list("bcde"), weights(server, stream, at=399)[1:, 1:])
    page.get_by_role("button", name="Go live").press("Enter")
    shows(page, list("bcde"), weights(server, stream))
