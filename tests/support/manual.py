"""The code blocks of the manual's pages."""

import re
import shlex
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def commands(page):
    """The arguments of each `triblue` command in the page's shell blocks."""
    lines = "".join(examples(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line)[1:] for line in lines]


def public_names(package):
    """Those in the first column of the package's table."""
    table = (DOCS / "python.md").read_text().partition(f"## The names in `{package}`\n\n")[2].split("\n\n")[0]
    return sorted(re.findall(r"`(\w+)", "".join(re.findall(r"(?m)^\| ([^|]*)\|", table))))
