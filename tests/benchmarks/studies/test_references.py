"""The informed reference on defects and on a shared drift."""

import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.studies.references.frontier import Reference
from selfcal_benchmarks.studies.references.scoring import reference_regret


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [("TransmonCalib-v0", {"drift": "none", "pairs": True}), ("SurfaceCalib-v0", {"drift": "common"})],
)
def test_it_has_under_half_the_regret_of_following_the_gradient(env_id, arguments):
    task = {"env": env_id, "args": {**arguments, "fold": True}, "budget": 400_000}
    rule = run(env_id, "gate-rule", env=task["args"], preset="tuned", budget=task["budget"], seed=1000)
    assert 0 < reference_regret(Reference, task, 1000, shots=2000) < rule.scores["regret"] / 2
