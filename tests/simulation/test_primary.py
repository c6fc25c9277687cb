"""What a design's primary endpoint is judged against."""

import math

import pytest

from plts.simulation.run import simulate

# Everyone comes on day 0. The vaccine does nothing for 4 days, and has 80% efficacy for 6.
KEYS = {
    "participants": 400_000,
    "days": 10,
    "enrolment": [1],
    "hazard": 0.001,
    "onset_days": 4,
    "ve": {"placebo": 0, "a": 0.8},
}


@pytest.mark.parametrize(
    ("primary", "ratio"),
    [
        ({"population": "itt"}, (4 + 6 * 0.2) / 10),
        ({"onset_days": 1}, (3 + 6 * 0.2) / 9),
        ({"population": "per_protocol", "onset_days": 0}, (2 + 6 * 0.2) / 8),
        ({"population": "per_protocol"}, 0.2),
    ],
)
def test_the_truth_and_the_estimate_start_with_the_endpoint(primary, ratio):
    design = {"policy": "rct", "onset_days": 4, "dose_days": [0, 2], "primary": primary}
    played = simulate(KEYS | {"designs": {"it": design}}, replicates=50, seed=1, jobs=1)
    arm = played.summary()["designs"]["it"]["arms"]["a"]
    assert arm["mean_theta"] == pytest.approx(-math.log(ratio))
    assert arm["bias"] == pytest.approx(0, abs=4 * arm["bias_se"])
