"""A commented model file with simulated data, to start from."""

from os import PathLike
from pathlib import Path

from fishjax import models
from fishjax.io.text import write_new_files


def new(name: str, folder: str | PathLike[str]) -> Path:
    """Write a starter for the model `name` into `folder`, and return the path of its model file."""
    write_new_files(Path(folder), models.part(name, "starter").files())
    return Path(folder) / "model.toml"
