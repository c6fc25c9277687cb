"""A fit that fails must not stop allocation, and must leave a mark."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from plts.contract.requests import NewEnrollment
from plts.store.database import Database
from plts.trials.access import hash_key, key_holder
from plts.trials.allocation import draws
from plts.trials.recording import enrolment
from plts.trials.recording.batches import write_one
from tests.support.trials import enrol, infect, numbered, ok


def test_a_failed_fit_gives_equal_shares_and_says_so(new_trial, service, monkeypatch):
    trial = new_trial(policy="plts")
    enrol(trial.statistician, numbered("p", 20), arm="placebo")
    enrol(trial.statistician, numbered("v", 20), arm="vaccine_a")
    infect(trial.statistician, numbered("p", 10), "2021-01-05")
    # No known data defeat the fit, so the failure is put in by hand.
    real = draws.fit_posterior
    monkeypatch.setattr(
        draws, "fit_posterior", lambda *a, **k: replace(real(*a, **k), converged=np.array(False))
    )

    with closing(Database(service.database_url)) as database:
        caller = key_holder(database, hash_key(trial.north.key))
        request = NewEnrollment(participant_id="new", enrolled_at="2021-01-06", allocate=True)
        write_one(database, caller, enrolment.enrol, request)

    [made] = ok(trial.statistician.get("/allocations"))["allocations"]
    assert made["fallback"]
    assert np.allclose(list(made["probabilities"].values()), 1 / 3)
    assert [one["kind"] for one in ok(trial.statistician.get("/notices"))["notices"]] == [
        "fit_failed"
    ]
    # The verifier's own fit converges, so a fallback cannot be used to hide a chosen arm.
    assert "stored fit" in trial.verification()["mismatch"]
