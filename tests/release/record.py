"""Record what release 0.1.0 (commit ed40942) stores and answers. From the repository's root:

    PYTHONPATH=RELEASE/core:RELEASE/app python -m tests.release.record PART...

where RELEASE is a checkout of that commit. Record again only to add cases, never to mend a test.
"""

import sys
import warnings
from importlib import import_module
from importlib.util import find_spec

from tests.release.recordings import save

if __name__ == "__main__":
    if find_spec("driftgraph.former_paths"):
        sys.exit("this is not the release: put its core and app folders on PYTHONPATH")
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["online", "batch", "service", "surface"]:
        save(part, import_module(f"tests.release.{part}_cases").record())
