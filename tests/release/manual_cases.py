"""The examples in a release's manual, which stand for the programs that its users wrote."""

import re
import shlex
from pathlib import Path

import driftgraph
from tests.docs.examples import blocks_of


def _commands(page):
    """The arguments of each `driftgraph` in the page's transcripts."""
    text = "".join(code for _, code in blocks_of(page, "console")).replace("\\\n", "")
    return map(shlex.split, re.findall(r"^\$ (?:.* )?driftgraph ([a-z].*?)(?: &)?$", text, re.M))


def record(release):
    root = Path(driftgraph.__file__).parents[2]
    pages = [root / "README.md", *sorted(root.glob("docs/**/*.md"))]
    return {
        "pages": {str(p.relative_to(root)): blocks for p in pages if (blocks := blocks_of(p))},
        "commands": [words for p in pages for words in _commands(p) if words[0] != "port-forward"],
    }
