"""Programs written against a release keep working: every line of interface.txt must still describe the package.

The test fails on additions too, so that each is a decision. Add its line; never change or remove one.
"""

import dataclasses
import inspect
from pathlib import Path

import fishjax as fj
from fishjax import biology
from fishjax.cli.arguments import parser

# A model's other members serve its own modules.
OWN_METHODS = {"JuvenileMortality": ["compare"], "YearClassStrength": ["simulate_survey"]}


def arguments_of(name, function):
    """A line for each argument, with its place if it can be given by position."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    yield name
    for place, each in enumerate(parameters, start=1):
        where = f" #{place}" if each.kind <= each.POSITIONAL_OR_KEYWORD else ""
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}: {'**' if each.kind == each.VAR_KEYWORD else ''}{each.name}{where}{default}"


def describe(name, thing):
    if inspect.isclass(thing) and issubclass(thing, fj.Model) and thing is not fj.Model:
        yield from arguments_of(name, thing.__init__)
        members = OWN_METHODS.get(thing.__name__, [])
    elif thing in (fj.Model, fj.Result):
        yield name
        fields = [field.name for field in dataclasses.fields(thing)]
        members = sorted(member for member in {*vars(thing), *fields} if not member.startswith("_"))
    else:
        yield from arguments_of(name, thing)
        members = []
    for member in members:
        value = getattr(thing, member, None)
        yield from arguments_of(f"{name}.{member}", value) if inspect.isroutine(value) else [f"{name}.{member}"]


def interface():
    for module in (fj, biology):
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions[1:]:
            choices = [f" {choice}" for choice in action.choices or ()] or [""]
            yield from (f"$ fishjax {name}: {(action.option_strings or [action.metavar])[0]}{c}" for c in choices)


def test_names_arguments_and_flags_are_as_released():
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
