import numpy as np
import pytest

from hsisr import fuse
from hsisr_cli.errors import UsageError
from hsisr_cli.solvers.fctn import automatic
from tests.pipeline.pairs import make_case
from tests.scenes import small_problem


def test_progress_ends_on_the_result():
    problem, _ = small_problem()
    steps = []
    fused = automatic.solve(
        problem, automatic.Parameters(iterations=3, groupings=2), lambda *step: steps.append(step)
    )
    assert [step[:2] for step in steps] == [(3, 6), (6, 6)]
    np.testing.assert_array_equal(steps[-1][2](), fused)


@pytest.mark.parametrize(
    "asked",
    [
        {"method": "fctn-anchored"},
        {"parameters": {"ranks": 2}},
        {"parameters": {"graph": "literal"}},
    ],
)
def test_what_selected_the_anchored_network_is_refused_with_the_remedy(asked):
    with pytest.raises(UsageError, match=r"fctn-anchored.* removed\. Give --method guided"):
        fuse(*make_case(32, 32, 8)[:2], **asked)
