"""`make deploy-check`: the deployment files, given to the real programs. All stays on loopback."""

import argparse
import tempfile
from pathlib import Path

from tests.deploy.real import compose, image, kubernetes, platforms

PARTS = {"platforms": platforms, "compose": compose, "kubernetes": kubernetes, "image": image}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar=" | ".join(PARTS))
for name in parser.parse_args().parts or PARTS:
    if name not in PARTS:
        parser.error(f"there is no part {name!r}")
    with tempfile.TemporaryDirectory() as folder:
        PARTS[name].check(Path(folder))
    print(f"{name}: passed", flush=True)
