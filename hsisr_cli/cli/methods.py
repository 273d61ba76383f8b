"""``hsisr methods``: the fusion methods and their parameters."""

import dataclasses
from typing import Any

import click

from hsisr_cli.cli import options
from hsisr_cli.cli.output import print_json, print_table, print_text


@click.command("methods")
@options.argument("name", "methods", required=False)
@options.output_format("table", "json")
def command(name: str | None, output_format: str) -> None:
    """List the fusion methods, or the parameters of one.

    \b
    Examples:
      hsisr methods
      hsisr methods fctn-paper
    """
    from hsisr_cli.solvers.registry import working_methods

    found = list(map(_describe, [name] if name else working_methods()))
    if output_format == "json":
        print_json(found[0] if name else found)
    elif name:
        _print_method(found[0])
    else:
        print_table(("Method", "Notes", "Summary"), map(_row, found))
        print_text("\n`hsisr methods NAME` lists a method's parameters.")


def _row(method: dict[str, Any]) -> tuple[str, str, str]:
    notes = ", ".join(note for note in ("default", "reconstruction", "uncertainty") if method[note])
    return method["name"], notes, f"{method['summary']} {method['missing'] or ''}".strip()


def _describe(name: str) -> dict[str, Any]:
    from hsisr_cli.migrations import refuse_removed
    from hsisr_cli.solvers.method import describe_parameters
    from hsisr_cli.solvers.registry import DEFAULT_METHOD, find_method

    refuse_removed(name, {})
    method = find_method(name)
    return {
        "name": name,
        "summary": method.summary,
        "citation": method.citation,
        "default": name == DEFAULT_METHOD,
        "reconstruction": method.reconstruction,
        "uncertainty": method.solve_with_uncertainty is not None,
        "missing": method.how_to_install,
        "parameters": list(map(dataclasses.asdict, describe_parameters(method.parameters))),
    }


def _print_method(method: dict[str, Any]) -> None:
    print_text(f"{method['name']}: {method['summary']}")
    for text in filter(None, (method["citation"], method["missing"])):
        print_text(text)
    if method["reconstruction"]:
        print_text("A reconstruction from the published description: not the authors' results.")
    if method["uncertainty"]:
        print_text("It can write its standard errors with `hsisr fuse --uncertainty FILE`.")
    if not method["parameters"]:
        print_text("It has no parameters.")
        return
    print_text("\nSet parameters with --set KEY=VALUE.\n\n")
    rows = [(item["key"], item["default"], item["description"]) for item in method["parameters"]]
    print_table(("Key", "Default", "Meaning"), rows)
