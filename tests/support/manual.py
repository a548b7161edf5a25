"""The code blocks of the manual's pages."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def public_names(page):
    """Those in the first column of the page's table of them."""
    table = (DOCS / page).read_text().partition("## The public names\n")[2].split("\n\n")[1]
    return sorted(re.findall(r"`(\w+)", "".join(re.findall(r"(?m)^\| ([^|]*)\|", table))))
