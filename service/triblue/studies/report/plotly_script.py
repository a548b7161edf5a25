"""Where plotly's JavaScript is. The package itself is never imported: that costs time and memory."""

from importlib.util import find_spec
from pathlib import Path

from triblue_drivers.errors import InputError


def plotly_script() -> Path:
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError("plots need the plotly package: pip install plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
