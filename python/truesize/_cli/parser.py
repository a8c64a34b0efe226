"""The command's grammar and its help."""

import argparse
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from .. import datasets
from .._base import checks
from .._base.errors import TruesizeError, suggestion
from .._core import __version__
from .._replicate import EXPERIMENTS
from . import flags
from .flags import Flag
from .models import MODELS, Model

_HELP_WIDTH = 96


class UsageError(TruesizeError):
    """The arguments themselves are wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # No abbreviations: a flag added later would break scripts that use them.
        super().__init__(
            **settings,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(
                prog, 2, 28, _HELP_WIDTH
            ),
        )
        self.spellings: list[str] = []

    def error(self, message: str) -> NoReturn:
        raise UsageError(
            f"{message.rstrip('.')}{'.' * (message[-1] != '?')} See {self.prog} --help."
        )

    def add_flags(self, title: str, members: Iterable[Flag]) -> None:
        group = self.add_argument_group(title)
        for flag in members:
            self.spellings.append(flag.spelling)
            if flag.value is None:
                group.add_argument(flag.spelling, action="store_true", help=flag.help)
            else:
                group.add_argument(
                    flag.spelling,
                    action="append" if flag.repeats else "store",
                    type=flag.convert,
                    metavar=flag.value,
                    help=flag.help,
                )


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """`command`, its positional arguments, and only those flags that were given."""
    top, commands = _parsers()
    if not arguments or arguments[0].startswith("-"):
        top.parse_known_args(arguments[:1] or ["--help"])
        top.error(f"The command comes first: one of {', '.join(commands)}")
    command = arguments[0]
    if command not in commands:
        top.error(f"There is no command {command!r}. {suggestion(command, commands)}")
    parser = commands[command]
    given, unknown = parser.parse_known_intermixed_args(_attach_negatives(arguments[1:], parser))
    if unknown:
        name = unknown[0].partition("=")[0]
        hint = suggestion(name, parser.spellings) if name.startswith("-") else ""
        parser.error(f"{name!r} is not an argument of {command}. {hint}".strip())
    settings = {"command": command, "format": "text", **vars(given)}
    try:
        checks.choice("format", settings["format"], flags.FORMATS)
        checks.choice("layout", settings.get("layout", "long"), ("long", "wide"))
    except TruesizeError as error:
        raise UsageError(str(error)) from None
    return settings


def _attach_negatives(arguments: Sequence[str], parser: _Parser) -> list[str]:
    """argparse would take the value in `--rho -0.5,0.3` or `--test -x=1` for a flag."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in parser.spellings and re.match(r"-[\d.]|-[^-].*=", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    firsts = [f"{name} {model.examples[0]}" for name, model in MODELS.items()]
    top = _Parser(
        prog="truesize",
        description="P-values and intervals that hold their level.",
        epilog=_examples([*firsts, "sur --help"]),
    )
    top.add_argument("--version", action="version", version=f"truesize {__version__}")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND")
    commands = {name: _model_parser(subparsers, name, model) for name, model in MODELS.items()}
    return top, {**commands, "replicate": _replicate_parser(subparsers)}


def _model_parser(
    subparsers: "argparse._SubParsersAction[_Parser]", name: str, model: Model
) -> _Parser:
    parser = subparsers.add_parser(
        name,
        help=model.summary,
        usage=f"truesize {name} FILE FORMULA{'...' * model.is_system} [options]",
        description=f"{model.summary[0].upper()}{model.summary[1:]}.",
        epilog=_examples(f"{name} {example}" for example in model.examples),
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a CSV, TSV, xlsx, .dta or Parquet file; - for standard input; or a bundled data "
        f"set: {', '.join(datasets.__all__)}",
    )
    parser.add_argument(
        "formulas",
        metavar="FORMULA",
        nargs="+",
        help='"y ~ x1 + x2", in quotes' + '; "NAME: y ~ x" names the equation' * model.is_system,
    )
    parser.add_flags("model", model.options)
    if model.is_fit:
        parser.add_flags("tests", (*flags.TESTS, *model.test_options, *model.further))
        parser.add_flags("after the fit", flags.RESULTS)
    parser.add_flags("size and power", flags.STUDIES)
    parser.add_flags("rows", flags.ROWS)
    parser.add_flags("reading the file", flags.READER)
    parser.add_flags(
        "output", (flags.FORMAT, flags.LAYOUT, flags.COLLAPSE) if model.is_fit else (flags.FORMAT,)
    )
    return parser


def _replicate_parser(subparsers: "argparse._SubParsersAction[_Parser]") -> _Parser:
    width = max(map(len, EXPERIMENTS), default=0)
    names = [f"  {name:{width}}  {entry.description}" for name, entry in EXPERIMENTS.items()]
    example = _examples(f"replicate {name} --reps 1000" for name in list(EXPERIMENTS)[:1])
    parser = subparsers.add_parser(
        "replicate",
        help="rerun a paper's simulation tables",
        usage="truesize replicate NAME [options]",
        description="Rerun a paper's experiment, and set the results beside the published ones.",
        epilog="\n".join(["experiments:", *names, "", example]),
    )
    parser.add_argument("name", metavar="NAME", help="one of the experiments below")
    parser.add_flags("settings", (flags.REPS, flags.SEED, flags.THREADS, flags.FORMAT))
    return parser


def _examples(commands: Iterable[str]) -> str:
    """Long commands are broken before a flag, so that they can be pasted into a shell."""
    lines = ["examples:"]
    for command in commands:
        lines.append("  truesize")
        for part in re.split(r" (?=--)", command):
            if len(lines[-1]) + len(part) > _HELP_WIDTH - 3:
                lines[-1:] = [lines[-1] + " \\", "     "]
            lines[-1] += " " + part
    return "\n".join(lines)
