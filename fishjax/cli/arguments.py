"""The commands' arguments. Nothing heavy is imported here, so that --help answers at once."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fishjax import models
from fishjax._runtime import VERSION
from fishjax.cli import commands


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="fishjax",
        description="Bayesian and likelihood models for fisheries science.",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged (results are still written, and marked).",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"fishjax {VERSION}")
    choices = root.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Any], int], on_model: bool = True) -> ArgumentParser:
        sub = choices.add_parser(run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False)
        sub.set_defaults(run=run)
        if on_model:
            sub.add_argument("model", type=Path, metavar="MODEL.toml", help="the model file")
            _add_run_options(sub)
        return sub

    command(commands.fit).add_argument("--starts", type=int, metavar="N", help="starting points (default 24)")

    study = command(commands.study, on_model=False)
    study.add_argument("model", metavar="MODEL-NAME", help=f"one of: {', '.join(models.names())}; or a model file")
    _add_run_options(study)
    study.add_argument("--replicates", type=int, metavar="N", help="replicates of each scenario")
    study.add_argument("--scenarios", type=Path, metavar="FILE", help="a TOML file with scenarios of your own")
    study.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, to run on its workers")

    new = command(commands.new, on_model=False)
    new.add_argument("name", metavar="MODEL-NAME", help=f"one of: {', '.join(models.names())}")
    new.add_argument("folder", type=Path, metavar="DIR", help="where to write them")

    convert = command(commands.convert, on_model=False)
    convert.add_argument("file", type=Path, metavar="FILE", help="Length-SRA's ADMB .dat or .ctl file")
    convert.add_argument("--out", type=Path, required=True, metavar="PATH", help="the model folder to write")
    convert.add_argument("--ctl", type=Path, metavar="FILE", help="the .ctl file, if it is not named like the .dat")
    return root


def _add_run_options(command: ArgumentParser) -> None:
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the report and tables")
    command.add_argument("--seed", type=int, metavar="N", help="the seed of all random numbers (default 0)")
