"""Record what a release stores and answers. From the repository's root:

    PYTHONPATH=CHECKOUT/core:CHECKOUT/app python -m tests.release.record COMMIT [PART...]

where CHECKOUT holds that commit. Record again only to add cases, never to mend a test.
"""

import sys
import warnings
from importlib import import_module
from pathlib import Path

import driftgraph
from tests.release.recordings import save

if __name__ == "__main__":
    if Path(driftgraph.__file__).is_relative_to(Path.cwd()):
        sys.exit("this is not the release: put its core and app folders on PYTHONPATH")
    warnings.simplefilter("ignore")
    release, *parts = sys.argv[1:]
    for part in parts or ["online", "batch", "service", "manual"]:
        save(release, part, import_module(f"tests.release.{part}_cases").record(release))
