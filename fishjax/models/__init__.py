"""The published models. Each is one folder, found by its name; docs/adding-a-model.md lists its modules."""

import pkgutil
from importlib import import_module
from types import ModuleType

from fishjax.errors import InputError, suggest


def names() -> list[str]:
    return sorted(found.name.replace("_", "-") for found in pkgutil.iter_modules(__path__) if found.ispkg)


def part(name: str, module: str) -> ModuleType:
    """One module of the model `name`: its `schema`, `model`, `plots`, `starter`, `study` or `study_plots`."""
    if name not in names():
        raise InputError(f"There is no model '{name}'. {suggest(name, names())}")
    return import_module(f"{__name__}.{name.replace('-', '_')}.{module}")
