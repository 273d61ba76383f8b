"""What the shell offers when Tab is pressed. Where no name fits, it offers files."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import click
from click.shell_completion import CompletionItem

from hsisr_cli.errors import HsisrError

if TYPE_CHECKING:
    from hsisr_cli.catalog import Catalog


def methods(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    from hsisr_cli.solvers.registry import method_names

    return _starting_with(typed, method_names())


def datasets(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    return _starting_with(typed, _catalog(context).datasets)


def sensors(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    return _starting_with(typed, _catalog(context).sensors)


def protocols(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    return _starting_with(typed, _catalog(context).protocols)


def files(context: click.Context, option: click.Parameter, typed: str) -> list[CompletionItem]:
    return [CompletionItem(typed, type="file")]


def _starting_with(typed: str, names: Iterable[str]) -> list[CompletionItem]:
    found = [CompletionItem(name) for name in names if name.startswith(typed)]
    return found or [CompletionItem(typed, type="file")]


def _catalog(context: click.Context) -> "Catalog":
    from hsisr_cli.catalog import load_catalog

    try:
        return load_catalog(*context.params.get("catalog") or ())
    except HsisrError:
        return load_catalog()
