import pytest

from hsisr_cli import io
from hsisr_cli.api.benchmarking import make_plan
from hsisr_cli.benchmarking.layout import lay_out
from hsisr_cli.benchmarking.results import RunStore
from hsisr_cli.benchmarking.runner import Runner
from hsisr_cli.benchmarking.scenes import Library
from tests.scenes import fields

CATALOG = """
datasets:
  farm:
    file: farm.tif
    ratio: 4
    parameters: {fctn-paper: {row_factors: [4, 2, 2], col_factors: [4, 2, 2]}}
    published: {source: A paper., results: {glp: {psnr: 31.5, sam: 2}}}
"""


@pytest.fixture
def run(tmp_path, in_this_process):
    """Benchmark a small scene."""
    io.write(tmp_path / "farm.tif", fields(16, 16, 12))
    (tmp_path / "mine.yaml").write_text(CATALOG)

    def run_plan(*methods, **keywords):
        given = {"catalog": tmp_path / "mine.yaml", **keywords}
        plan = make_plan("farm", methods, given)
        results = lay_out(plan, *Library(plan.catalog, tmp_path / "data").gather(plan))
        Runner(results, RunStore(tmp_path / "runs")).run(jobs=1)
        return results

    return run_plan
