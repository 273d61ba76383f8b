"""The options that several commands share. Each is a decorator: ``@options.quiet``."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import click
from click.core import ParameterSource

from hsisr_cli.api.keywords import Option, options_of
from hsisr_cli.api.options import FuseKeywords, SimulatorKeywords, wavelengths_of
from hsisr_cli.cli import completion
from hsisr_cli.cli.messages import package_logger
from hsisr_cli.parallel.machine import THREAD_VARIABLES, threads_for

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

_UNGROUPED = "Options"


class Flag(click.Option):
    """An option that `--help` lists under the heading of its group."""

    def __init__(self, *arguments: Any, heading: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


class GroupedCommand(click.Command):
    """A command whose `--help` has a section for each group of options."""

    def invoke(self, ctx: click.Context) -> Any:
        """BLAS starts a thread for each core as it loads, unless it is told otherwise by then."""
        if (ctx.params.get("jobs") or 0) > 0 and "numpy" not in sys.modules:
            os.environ |= dict.fromkeys(THREAD_VARIABLES, str(threads_for(ctx.params["jobs"])))
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(heading_of(parameter), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def heading_of(parameter: click.Parameter) -> str:
    return parameter.heading if isinstance(parameter, Flag) else _UNGROUPED


def flag(keyword: str, option: Option, heading: str = _UNGROUPED) -> Decorator:
    """The flag of a keyword. Its default is only described: the function supplies it."""
    settings: dict[str, Any] = {"multiple": option.repeats or option.for_each}
    if option.value is None:
        settings["is_flag"] = True
    elif isinstance(option.value, tuple):
        settings["type"] = click.Choice(option.value, case_sensitive=False)
    else:
        settings |= {"type": option.parse, "metavar": option.value}
        settings["shell_complete"] = getattr(completion, option.completion)
        settings["callback"] = parse_assignments if "KEY=" in option.value else None
    if option.for_each:
        settings["callback"] = _one_or_several
    if option.alone:
        settings |= {"is_flag": False, "flag_value": option.alone}
    remarks = {
        "repeat for more": option.repeats,
        "repeat for each sharp image": option.for_each,
        f"default: {option.default}": option.default,
    }
    notes = [remark for remark, applies in remarks.items() if applies]
    text = option.help + (f"  [{'; '.join(notes)}]" if notes else "")
    names = option.flags or [f"--{keyword.replace('_', '-')}"]
    return click.option(*names, keyword, cls=Flag, heading=heading, help=text, **settings)


def declared(*groups: type, but: str | None = None) -> Decorator:
    """The flags of these groups from `api.options`, each under its docstring as a heading."""
    flags = [
        flag(keyword, option, group.__doc__ or _UNGROUPED)
        for group in groups
        for keyword, option in options_of(group).items()
        if option.flags != () and keyword != but
    ]
    return lambda command: _declared(command, flags)


def reading(command: Command) -> Command:
    """How to read a file that leaves it open."""
    return _declared(command, _flags(SimulatorKeywords, "variable", "axes", "nodata"))


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as keywords of the function of the same name."""
    source = click.get_current_context().get_parameter_source
    return {
        key: value for key, value in given.items() if source(key) is not ParameterSource.DEFAULT
    }


def _declared(command: Command, declarations: Sequence[Decorator]) -> Command:
    for declare in reversed(declarations):
        command = declare(command)
    return command


def output_format(*choices: str) -> Decorator:
    """--format, passed as ``output_format``. The first choice is the default."""
    return click.option(
        "--format",
        "output_format",
        type=click.Choice(choices, case_sensitive=False),
        default=choices[0],
        show_default=True,
        help="How to print the result.",
    )


def wavelengths(image: str) -> Decorator:
    return flag("wavelengths", wavelengths_of(image))


def parse_assignments(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    """The callback of an option that is repeated with KEY=VALUE."""
    assignments = {}
    for text in given:
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise click.BadParameter(f"{text!r} is not of the form {option.metavar}.")
        assignments[key] = value
    return assignments


def _one_or_several(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> str | tuple[str, ...] | None:
    """The callback of an option that is given once for all sharp images, or once for each."""
    return given[0] if len(given) == 1 else given or None


def _be_quiet(context: click.Context, option: click.Parameter, quiet: bool) -> None:
    if quiet:
        package_logger.setLevel(logging.WARNING)


def _flags(group: type, *keywords: str) -> list[Decorator]:
    return [flag(keyword, options_of(group)[keyword]) for keyword in keywords]


overwrite, catalog = _flags(FuseKeywords, "overwrite", "catalog")
(data_dir,) = _flags(SimulatorKeywords, "data_dir")
quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=_be_quiet,
    help="Show only warnings and errors on stderr.",
)
