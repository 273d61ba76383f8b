"""The FCTN paper's studies: the graph ablation, the two weights, and convergence."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args, get_type_hints

from hsisr_cli.benchmark.variants import Variant
from hsisr_cli.solvers.registry import find_method

GRAPH, WEIGHTS = "graph", "weights"

PAPER_METHOD = "fctn-paper"
STUDIED_METHODS = (PAPER_METHOD, "fctn")

# The paper's 480 sweeps, for every point of every study, would outlast the benchmark itself.
STUDY_SWEEPS = 30
MUS = (1.2, 12, 120, 1200)
LAMBDAS = (0.01, 0.1, 1)


def study_variants(variants: Sequence[Variant]) -> dict[str, list[Variant]]:
    """The further runs that the studies need, for those of their methods that are compared."""
    bases = {v.method: replace(v, varied={}) for v in variants if v.method in STUDIED_METHODS}
    studies: dict[str, list[Variant]] = {}
    if paper := bases.get(PAPER_METHOD):
        paper = bases[PAPER_METHOD] = replace(
            paper, fixed={"iterations": STUDY_SWEEPS, **paper.fixed}
        )
        studies[WEIGHTS] = [
            replace(paper, varied={"lambda": weight, "mu": mu}) for weight in LAMBDAS for mu in MUS
        ]
    if bases:
        studies[GRAPH] = [
            replace(base, varied={"graph": graph})
            for base in bases.values()
            for graph in get_args(get_type_hints(find_method(base.method).parameters)["graph"])
        ]
    return studies
