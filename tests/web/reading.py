"""What a tab shows, read back from the page."""

import numpy as np

MARKUP = ["<b>bold</b>", "<img src=x onerror=alert(1)>", "</script>&amp;", "__proto__", "$x$ %{y}"]


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def traces(page, title):
    plot = card(page, title).locator(".js-plotly-plot")
    return plot.evaluate("plot => plot.data")


def with_role(page, title, role):
    return [trace for trace in traces(page, title) if trace["meta"]["role"] == role]


def drawn_pairs(page, role):
    """The pairs of node indices that the network's lines of this role join."""
    (nodes,) = with_role(page, "Network", "nodes")
    node_at = {at: k for k, at in enumerate(zip(nodes["x"], nodes["y"], strict=True))}
    pairs = set()
    for trace in with_role(page, "Network", role):
        points = list(zip(trace["x"], trace["y"], strict=True))
        pairs |= {
            (node_at[points[k]], node_at[points[k + 2]]) for k in range(0, len(points) - 1, 4)
        }
    return pairs


def pairs_of(adjacency):
    return set(zip(*np.nonzero(np.triu(adjacency, 1)), strict=True))


def heatmap(page):
    return np.array(traces(page, "Heatmap")[0]["z"])


def click_strongest_edge(page):
    """On the line as the browser painted it, a third of the way along. Gives its tip."""
    x, y = card(page, "Network").evaluate("""card => {
        const width = (path) => parseFloat(path.style.strokeWidth);
        const paths = [...card.querySelectorAll(".scatterlayer path.js-line")];
        const path = paths.sort((a, b) => width(b) - width(a))[0];
        const point = path.getPointAtLength(path.getTotalLength() / 3);
        const { x, y } = point.matrixTransform(path.getScreenCTM());
        return [x, y];
    }""")
    page.mouse.move(x, y)
    tip = card(page, "Network").locator(".tip").text_content()
    page.mouse.click(x, y)
    return tip


def click_in(page, title, across, down):
    area = card(page, title).locator(".nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    area.click(position={"x": across * box["width"], "y": down * box["height"]}, force=True)


def assert_markup_stayed_text(page):
    assert page.locator("main b, main img").count() == 0
    labels = card(page, "Network").locator(".textpoint").all_text_contents()
    assert labels == [MARKUP[0], "<img src=…lert(1)>", *MARKUP[2:]]
    ticks = card(page, "Heatmap").locator(".ytick").all_text_contents()
    assert {tick.rstrip("\u200b") for tick in ticks} > set(MARKUP[2:]), ticks


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
