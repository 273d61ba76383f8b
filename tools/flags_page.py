"""Rewrite the list of flags in docs/commands.md: ``python -m tools.flags_page``."""

import inspect
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import click

from hsisr_cli import cli
from hsisr_cli.api.keywords import options_of
from hsisr_cli.api.options import FuseKeywords
from hsisr_cli.cli.options import heading_of

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
HEADING = "## Every flag\n"
INTRODUCTION = """
<!-- The rest is made by `python -m tools.flags_page`. Change the commands, not this text. -->

`hsisr COMMAND --help` shows the same text. [In Python](python.md), each flag is a keyword of the
function of the same name: `--lr-mask` is `lr_mask=`.
"""


def page() -> str:
    written = PAGE.read_text("utf-8").partition(HEADING)[0]
    sections = (line for name in cli.COMMANDS for line in _section(name))
    return "\n".join([written + HEADING + INTRODUCTION, *sections])


def _section(name: str) -> Iterator[str]:
    root = click.Context(cli.hsisr, info_name="hsisr")
    command = cli.hsisr.get_command(root, name)
    assert command
    context = click.Context(command, root, name)
    usage = " ".join(command.collect_usage_pieces(context))
    summary = " ".join(inspect.cleandoc(command.help or "").split("\n\n")[0].split())
    yield from (f"### {name}", "", f"`hsisr {name} {usage}`", "", _as_text(summary), "")

    flags = [each for each in command.params if isinstance(each, click.Option)]
    headings = list(dict.fromkeys(map(heading_of, flags)))
    flags.sort(key=lambda each: headings.index(heading_of(each)))
    for heading, group in groupby(flags, heading_of):
        yield from (f"| {heading} | |", "|---|---|")
        yield from (_row(flag, context) for flag in group)
        yield ""


def _row(flag: click.Option, context: click.Context) -> str:
    usage, text = flag.get_help_record(context) or ("", "")
    declared = options_of(FuseKeywords).get(flag.name or "")
    if context.info_name == "fuse" and declared and declared.python:
        text += f" In Python: {declared.python}"
    return "| `{}` | {} |".format(usage.replace("|", " or "), _as_text(" ".join(text.split())))


def _as_text(text: str) -> str:
    """With nothing that Markdown would obey, but for code in backticks."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = (re.sub(r"([|*\[\]])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2])
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
