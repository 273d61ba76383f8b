"""Flags from the declared keywords, those that commands share, and what Tab offers for them."""

import logging
import os
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any

import click
from click.core import ParameterSource
from click.shell_completion import CompletionItem

from hsisr_cli.api.keywords import Option, options_of
from hsisr_cli.cli.messages import package_logger
from hsisr_cli.errors import HsisrError
from hsisr_cli.parallel.machine import THREAD_VARIABLES, threads_for

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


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
    return parameter.heading if isinstance(parameter, Flag) else Option.heading


def flag(keyword: str, option: Option) -> Decorator:
    """The flag of a keyword. Its default is only described: the function supplies it."""
    settings: dict[str, Any] = {"multiple": option.repeats or option.for_each}
    if option.value is None:
        settings["is_flag"] = True
    elif isinstance(option.value, tuple):
        settings["type"] = click.Choice(option.value, case_sensitive=False)
    else:
        settings |= {"type": option.parse, "metavar": option.value}
        settings["shell_complete"] = offering(option.completion)
        settings["callback"] = _assignments if "KEY=" in option.value else None
    if option.for_each:
        # Given once, it is for all the sharp images.
        settings["callback"] = lambda _, __, given: given[0] if len(given) == 1 else given or None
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
    return click.option(*names, keyword, cls=Flag, heading=option.heading, help=text, **settings)


def declared(group: type, *only: str, **changed: Option) -> Decorator:
    """The flags of a group from `api.options`: all of them, or ``only`` these."""
    options = (options_of(group) | changed).items()
    flags = [flag(k, option) for k, option in options if option.flags != () and k in (only or [k])]
    return lambda command: reduce(lambda inner, declare: declare(inner), reversed(flags), command)


def offering(kind: str) -> Callable[..., list[CompletionItem]]:
    """For Tab: methods, or a section of the catalogue. Where no name fits, it offers files."""

    def complete(context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
        found = [CompletionItem(name) for name in _names(kind, context) if name.startswith(typed)]
        return found or [CompletionItem(typed, type="file")]

    return complete


def _names(kind: str, context: click.Context) -> list[str]:
    if kind == "files":
        return []
    if kind == "methods":
        from hsisr_cli.solvers.registry import method_names

        return list(method_names())
    from hsisr_cli.catalog import load_catalog

    try:
        return list(getattr(load_catalog(*context.params.get("catalog") or ()), kind))
    except HsisrError:
        return list(getattr(load_catalog(), kind))


def argument(name: str, kind: str = "files", **settings: Any) -> Decorator:
    return click.argument(name, shell_complete=offering(kind), **settings)


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as keywords of the function of the same name."""
    source = click.get_current_context().get_parameter_source
    return {
        key: value for key, value in given.items() if source(key) is not ParameterSource.DEFAULT
    }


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


def _assignments(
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


def _be_quiet(context: click.Context, option: click.Parameter, quiet: bool) -> None:
    if quiet:
        package_logger.setLevel(logging.WARNING)


quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=_be_quiet,
    help="Show only warnings and errors on stderr.",
)
