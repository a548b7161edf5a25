"""Names that a package offers, imported on first use, for a quick start and imports free of cycles."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any


def lazy_exports(package: str, names: Sequence[str], modules: Sequence[str]) -> Callable[[str], object]:
    """A `__getattr__` for `package`, which looks for each of `names` in its `modules`, in their order."""

    def find(name: str) -> object:
        if name in names:
            for home in modules:
                if hasattr(module := import_module(f"{package}.{home}"), name):
                    return getattr(module, name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


def lazy_class(module: str, name: str) -> Callable[..., Any]:
    """Stands in for a class's constructor, and imports its module when the first object is made."""
    return lambda *arguments: getattr(import_module(module), name)(*arguments)
