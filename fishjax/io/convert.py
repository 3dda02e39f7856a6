"""Other programs' input files, as fishjax's own."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from fishjax.errors import InputError
from fishjax.io.admb import read_admb
from fishjax.io.text import read_text, write_new_files


@dataclass(frozen=True)
class Conversion:
    """The file that was written, and what did not carry over as it was."""

    path: Path
    notes: list[str]


def convert(
    file: str | PathLike[str], out: str | PathLike[str], *, ctl: str | PathLike[str] | None = None
) -> Conversion:
    """Turn Length-SRA's ADMB .dat and .ctl files, given either, into a model folder. Nothing is overwritten."""
    file, out = Path(file), Path(out)
    read_text(file)
    if file.suffix.lower() == ".ctl":
        dat, control = _partner(file, ".dat"), file
    else:
        dat, control = file, _partner(file, ".ctl") if ctl is None else Path(ctl)
    folder = read_admb(dat, control)
    write_new_files(out, folder.files)
    return Conversion(out / "model.toml", folder.notes)


def _partner(file: Path, suffix: str) -> Path:
    for candidate in (file.with_suffix(suffix), file.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"There is no {file.with_suffix(suffix).name} beside it. Put it there, or give the .dat file and name its "
        ".ctl file with --ctl.",
        str(file),
    )
