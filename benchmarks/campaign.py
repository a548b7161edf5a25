"""2,000 scenarios of the search for wrong numbers, in an hour or two. docs/evidence.md has its rules."""

import subprocess
import sys

from benchmarks.measure import verdict

searched = subprocess.run([sys.executable, "-m", "tests.campaign", "--seed", "0", "--count", "2000"])
print(f"All three properties hold: {verdict(searched.returncode == 0)}")
