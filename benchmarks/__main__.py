"""Runs the named benchmarks, or all of them, each in a process of its own."""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

NAMES = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)])]
NAMES = [name for name in NAMES if name not in ("__main__", "measure", "simulated")]
# These time the pipeline in their own process. The command keeps numpy to one thread, since idle ones spin.
ONE_THREAD = "campaign", "epoch", "tracks"


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is called {unknown.pop()}; there are: {' '.join(NAMES)}")
    failed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        environment = os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if name in ONE_THREAD else {})
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"could not run: {' '.join(failed)}")


main()
