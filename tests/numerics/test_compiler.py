import shutil
import subprocess
import sys
from pathlib import Path

import driftgraph

KERNEL = """
from driftgraph.numerics.compiler import kernel
from driftgraph.prepare.far_away import answer

@kernel
def ask():
    return answer()
"""
IMPORTED = """
from driftgraph.numerics.compiler import inner

@inner
def answer():
    return {}
"""


def test_an_edit_to_an_imported_module_reaches_a_cached_kernel(tmp_path):
    package = tmp_path / "driftgraph"
    shutil.copytree(
        Path(driftgraph.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "asking.py").write_text(KERNEL)
    script = "from driftgraph.asking import ask; print(ask(), len(ask.stats.cache_hits))"

    def run(value):
        (package / "prepare/far_away.py").write_text(IMPORTED.format(value))
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    assert [run(1), run(1), run(22)] == ["1 0\n", "1 1\n", "22 0\n"]
