"""The FCTN paper's studies: the graph ablation, the two weights, and convergence."""

from collections.abc import Sequence
from dataclasses import replace

from hsisr_cli.benchmark.variants import Variant

GRAPH, WEIGHTS = "graph", "weights"

PAPER_METHOD = "fctn-paper"
STUDIED_METHODS = (PAPER_METHOD, "fctn")

# The paper's 480 sweeps, for every point of every study, would outlast the benchmark itself.
STUDY_SWEEPS = 30
GRAPHS = ("literal", "relative", "none")
MUS = (1.2, 12, 120, 1200)
LAMBDAS = (0.01, 0.1, 1)


def study_variants(variants: Sequence[Variant], in_full: bool) -> dict[str, list[Variant]]:
    """The further runs that the studies need, for those of their methods that are compared.

    ``in_full`` gives the ablation the paper's sweeps, for a scene whose ablation is published.
    """
    bases = {v.method: replace(v, varied={}) for v in variants if v.method in STUDIED_METHODS}
    weights = []
    if paper := bases.get(PAPER_METHOD):
        short = replace(paper, fixed={"iterations": STUDY_SWEEPS, **paper.fixed})
        bases[PAPER_METHOD] = paper if in_full else short
        weights = [replace(short, varied={"lambda": w, "mu": mu}) for w in LAMBDAS for mu in MUS]
    ablation = [
        replace(base, varied={"graph": graph}) for base in bases.values() for graph in GRAPHS
    ]
    return {name: found for name, found in ((GRAPH, ablation), (WEIGHTS, weights)) if found}
