import os
import shutil

import pytest

# A first job may have kernels to compile, on a machine that runs other tests too.
PATIENCE_MS = 120_000


# Not for the session: while Playwright runs, its event loop makes asyncio.run fail elsewhere.
@pytest.fixture(scope="module")
def chromium():
    stop = pytest.fail if os.environ.get("DRIFTGRAPH_REQUIRE_BROWSER") == "1" else pytest.skip
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        stop("Chromium is not installed, so the web page was not tested")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def page(chromium):
    """A tab that fails its test on a console error, or a request to another host. It is in Tokyo.

    `page.urls` holds every address that it asked for. A test that causes refusals lists parts of
    the messages that Chromium logs for them in `page.expected_errors`.
    """
    size = {"width": 1400, "height": 1300}
    context = chromium.new_context(viewport=size, timezone_id="Asia/Tokyo", locale="en-US")
    context.set_default_timeout(PATIENCE_MS)
    page = context.new_page()
    page.urls, page.expected_errors, errors = [], [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(f"uncaught: {error.stack}"))
    page.on("request", lambda request: page.urls.append(request.url))
    page.on("websocket", lambda socket: page.urls.append(socket.url))
    yield page
    context.close()
    assert [text for text in errors if not any(part in text for part in page.expected_errors)] == []
    local = ("http://127.0.0.1:", "ws://127.0.0.1:", "file:", "data:", "blob:")
    assert [url for url in page.urls if not url.startswith(local)] == []
