"""Every relative link and anchor resolves, and no page or picture is left unlinked."""

import re

import pytest

from tests.docs.pages import INDEX, PAGES, ROOT, name

CODE_BLOCK = re.compile(r"^```.*?^```$", re.M | re.S)


def prose(page):
    return CODE_BLOCK.sub("", page.read_text())


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        yield (page.parent / file).resolve() if file else page, anchor


def broken(page):
    return [
        (target, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_local_links_lead_somewhere(page):
    assert broken(page) == []


def test_a_missing_file_or_anchor_is_found(tmp_path):
    page = tmp_path.resolve() / "page.md"
    page.write_text("# A title\n[a](#a-title) [b](page.md#code) ![c](gone.png)\n```\n# code\n```\n")
    assert broken(page) == [(page, "code"), (page.with_name("gone.png"), "")]


def test_the_index_lists_every_page():
    listed = {target for target, _ in links(INDEX)}
    assert [name(page) for page in PAGES[1:] if page not in listed | {INDEX}] == []
    assert INDEX in {target for target, _ in links(PAGES[0])}


def test_every_picture_is_shown():
    shown = {target for page in PAGES for target, _ in links(page)}
    assert set(ROOT.glob("docs/images/*")) - shown == set()
