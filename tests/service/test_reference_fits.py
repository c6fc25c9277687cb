"""The API's estimates against R's survival package and a large Monte Carlo."""

import csv
from itertools import groupby

import pytest

from tests.support.paths import DATA, shared_file


def read(name):
    with (DATA / name).open() as file:
        return list(csv.DictReader(file))


def model(row):
    return row["file"], row["ties"], row["by_site"], row["onset_days"]


MODELS = {key: list(rows) for key, rows in groupby(read("coxph.csv"), model)}


@pytest.mark.parametrize("resolution", ["day", "instant"])
@pytest.mark.parametrize("key", MODELS, ids="-".join)
def test_estimates_match_coxph(new_trial, key, resolution):
    name, ties, by_site, onset_days = key
    path = DATA / name if name == "six_arms.csv" else shared_file(f"reference/{name}")
    expected = MODELS[key]
    trial = new_trial(
        arms=["placebo", *(row["arm"] for row in expected)],
        prior_sd=1000,
        ties=ties,
        by_site=by_site == "true",
        onset_days=int(onset_days),
        resolution=resolution,
    )
    trial.load(path)

    posterior = trial.posterior()

    assert posterior["events"] == int(expected[0]["events"])
    assert posterior["log_likelihood"] == pytest.approx(
        float(expected[0]["log_likelihood"]), abs=1e-5
    )
    for found, row in zip(posterior["arms"][1:], expected, strict=True):
        assert found["theta"] == pytest.approx(float(row["theta"]), abs=1e-5)
        assert found["se"] == pytest.approx(float(row["se"]), abs=1e-5)


def test_probabilities_match_twenty_million_draws(new_trial):
    expected = read("six_arms_probabilities.csv")
    trial = new_trial(arms=[row["arm"] for row in expected], prior_sd=1000)
    trial.load(DATA / "six_arms.csv")

    for found, row in zip(trial.posterior()["arms"], expected, strict=True):
        assert found["prob_best"] == pytest.approx(float(row["prob_best"]), abs=0.005)
        assert found["allocation_probability"] == pytest.approx(float(row["ttplts"]), abs=0.005)
    trial.assert_verifies()
