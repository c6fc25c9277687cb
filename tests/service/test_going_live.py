"""Drafts, their review and approval, eligibility and consent, and practice copies."""

import secrets

import pytest

from plts import ApiError, Client
from tests.support.trials import ADMIN_KEY, ARMS, Trial, enrol, ok, refused, send_file, warned

CONSENT = {"consented_at": "2020-12-30", "eligibility_confirmed": True}


@pytest.fixture
def admin(service):
    with Client(service.url, ADMIN_KEY) as client:
        yield client


@pytest.fixture
def draft(service, admin):
    made = admin.create_draft(f"d-{secrets.token_hex(4)}", [*ARMS, "dropped"], clock="replay")
    return Trial(service, made.id)


def refusal(call, *given, **named):
    with pytest.raises(ApiError) as raised:
        call(*given, **named)
    return raised.value.code


def test_a_draft_takes_no_one_until_a_second_person_approves_what_they_read(draft, admin):
    assert draft.id not in [one.id for one in admin.trials()]
    assert draft.id in [one.id for one in admin.trials(drafts=True)]
    for reply in (
        draft.north.post("/enrollments", participant_id="p"),
        send_file(draft.statistician, "id,enrolled_at,arm\np,2021-01-01,placebo"),
        draft.statistician.post("/amendments", power=2, reason="Test"),
    ):
        assert refused(reply, 409)["code"] == "trial_is_draft"
    refused(draft.set_status("resume"), 409)
    refused(
        draft.service.admin.post("/trials", id=draft.id, arms=[*ARMS, "dropped"], clock="replay"),
        409,
    )
    with (
        Client(draft.service.url, draft.statistician.key) as first,
        Client(draft.service.url, draft.caller("statistician").key) as second,
    ):
        read = second.review(draft.id).fingerprint
        first.revise_draft(draft.id, ARMS, clock="replay", timezone="Asia/Tokyo", blinded=True)
        assert refusal(second.approve, draft.id, fingerprint=read) == "draft_changed"
        read = second.review(draft.id).fingerprint
        for unfit in (first, admin):
            assert not unfit.review(draft.id).may_approve
            assert refusal(unfit.approve, draft.id, fingerprint=read) == "needs_second_person"
        draft.assert_verifies()
        for _ in range(2):
            assert second.approve(draft.id, fingerprint=read).status == "open"
        assert refusal(first.revise_draft, draft.id, ARMS) == "not_a_draft"
    assert refusal(admin.review, draft.id) == "not_a_draft"
    assert all("code" in one for one in enrol(draft.north, ["p", "q"]))
    [version] = ok(draft.statistician.get("/designs"))
    assert version["design"]["arms"] == ARMS
    draft.assert_verifies()


def test_the_review_flags_what_is_unwise_and_nothing_else(draft, admin):
    flagged = {one.code for one in admin.review(draft.id).warnings}
    assert flagged >= {"open_label", "no_end_of_follow_up", "no_burn_in", "no_id_pattern"}
    wise = {"blinded": True, "follow_up_days": 365, "burn_in": 300, "id_pattern": "N-[0-9]+"}
    wise |= {"policy": "plts", "control_share": 0.2, "onset_days": 14, "second_factor": True}
    rules = {"efficacy_margin": 0.3, "futility_margin": 0.3, "close": ["efficacy"], "confirm": True}
    admin.revise_draft(draft.id, ARMS, eligibility=["Adult"], stopping=rules, **wise)
    admin.register_site(draft.id, "north")
    admin.invite(draft.id, f"{draft.id}@example.org", "Statistician", "statistician")
    assert [one.code for one in admin.review(draft.id).warnings] == ["site_lacks_role"]
    draft.caller("pharmacist", "north")
    review = admin.review(draft.id)
    assert review.warnings == []
    assert "A first infection counts from day 15 after allocation until day 365." in review.summary


def test_no_one_is_randomised_without_eligibility_and_consent(new_trial):
    trial = new_trial(eligibility=["Aged 18 or over"])
    person = {"participant_id": "p", "enrolled_at": "2021-01-01"}
    ok(trial.north.post("/enrollments", person), 201)
    for part in ({}, {"consented_at": "2020-12-30"}, {"eligibility_confirmed": True}):
        reply = trial.north.post("/enrollments", person | part | {"allocate": True})
        assert refused(reply, 409)["code"] == "eligibility_needed"
    refused(trial.north.get("/allocate", participant_id="p"), 409, "consent")
    late = person | CONSENT | {"consented_at": "2021-01-02", "allocate": True}
    refused(trial.north.post("/enrollments", late), 422, "after that of randomisation")
    ok(trial.north.post("/enrollments", person | CONSENT), 201)
    ok(trial.north.post("/enrollments", person | CONSENT), 200)
    refused(trial.north.post("/enrollments", late), 409, "already recorded")
    ok(trial.north.get("/allocate", participant_id="p"))
    correction = {"participant_id": "p", "consented_at": "2021-01-03", "reason": "The form"}
    assert warned(ok(trial.north.post("/corrections", correction), 201)) == ["consented_late"]
    trial.assert_verifies()

    copy = new_trial(eligibility=["Aged 18 or over"])
    ok(send_file(copy.statistician, trial.statistician.get("/exports/participants.csv").content))
    found = ok(copy.north.get("/participant", participant_id="p"))
    assert (found["consented_at"][:10], found["eligibility_confirmed"]) == ("2021-01-03", True)


def test_a_practice_copy_has_the_sites_and_people_and_nothing_that_happened(new_trial, admin):
    trial = new_trial(blinded=True)
    admin.register_site(trial.id, "north", timezone="Asia/Tokyo")
    enrol(trial.north, ["real"])
    ok(trial.statistician.post("/amendments", close_arms=["vaccine_a"], reason="Futile"))
    made = admin.make_practice_copy(trial.id)
    admin.invite(trial.id, f"{trial.id}@example.org", "A nurse", "site", site="north")
    assert admin.make_practice_copy(trial.id).id == made.id == f"{trial.id}-practice"
    assert refusal(admin.make_practice_copy, made.id) == "copy_of_practice"
    copy = Trial(trial.service, made.id)
    assert made.practice
    assert made.secret_hash != ok(trial.north.get("/trial"))["secret_hash"]
    assert [one.timezone for one in admin.sites(copy.id)] == ["Asia/Tokyo"]
    assert [one.name for one in admin.members(copy.id)] == ["A nurse"]
    assert ok(copy.statistician.get("/designs"))[-1]["design"]["closed_arms"] == []
    assert ok(copy.monitor.get("/participants"))["participants"] == []
    copy.assert_verifies()


def test_trials_whose_long_ids_begin_alike_have_a_practice_copy_each(admin):
    ids = [secrets.token_hex(30) + "-a"]
    ids.append(ids[0][:-1] + "b")
    for one in ids:
        admin.create_draft(one, ARMS)
    assert len({admin.make_practice_copy(one).id for one in ids * 2}) == 2
