"""BibTeX entries for the methods and the data sets that a benchmark used."""

import re
from functools import cache
from importlib import resources

from hsisr_cli.benchmarking.plan import Variant
from hsisr_cli.benchmarking.results import Results
from hsisr_cli.catalog import Dataset
from hsisr_cli.plotting.tables import as_latex_text
from hsisr_cli.solvers.registry import find_method

_SOFTWARE = "hsisr"


def method_keys(variant: Variant) -> tuple[str, ...]:
    """The BibTeX keys of a row's method. Only built-in methods have any."""
    return () if variant.outside else find_method(variant.method).cite


def dataset_keys(dataset: Dataset | None) -> tuple[str, ...]:
    """A data set with no entry of its own gets one that is made of its credit."""
    if dataset and dataset.cite and dataset.cite in _entries():
        return (dataset.cite,)
    if dataset and dataset.credit:
        return ("data-" + re.sub(r"[^a-zA-Z0-9]+", "-", dataset.name.partition("/")[0]),)
    return ()


def as_bibtex(results: Results) -> str:
    """The entries for hsisr itself, and for each method and data set that was used."""
    keys = [key for row in results.comparisons[0].rows for key in method_keys(row.variant)]
    entries = {key: _entries()[key] for key in (_SOFTWARE, *keys)}
    for dataset in filter(None, (found.scene.dataset for found in results.comparisons)):
        for key in dataset_keys(dataset):
            entries[key] = _entries().get(key) or _from_credit(key, dataset)
    return "\n".join(entries.values())


def _from_credit(key: str, dataset: Dataset) -> str:
    # BibTeX counts even escaped braces, so they must not be left unbalanced.
    title, credit = (
        as_latex_text(re.sub("[{}]", "", text))
        for text in (dataset.description or dataset.name, dataset.credit)
    )
    fields = {"key": key, "title": f"{{{title}}}", "note": credit}
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@misc{{{key},\n{lines}}}\n"


@cache
def _entries() -> dict[str, str]:
    text = resources.files(__package__).joinpath("references.bib").read_text("utf-8")
    return {match[1]: match[0] for match in re.finditer(r"@\w+\{(\w+),.*?\n\}\n", text, re.S)}
