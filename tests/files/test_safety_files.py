"""Files of cases, deaths, doses, adverse events and holds, as people write them."""

import pytest

from plts.contract.files import ImportOptions
from plts.files.participants import ParticipantFile
from tests.files.samples import download, faults, send, table, values
from tests.support.trials import enrol, ok, refused, warned

EVENTS = "id,began_at,term,{}\nA,2021-03-05,Stroke,{}\nB,2021-03-05,Headache,{}\n"
CASES = "id,infected_at,{}\nA,2021-04-01,{}\nB,2021-04-02,{}\n"
LEAVERS = CASES.replace("infected_at", "withdrawn_at")
HOLD = "hold_id,scope,target,reason,placed_at,placed_by,placed_role\nh1,{},Cold,{},Ann,{}\n"


def column(name, text, **options):
    return [row.get(name) for row in values(text, **options)]


def warnings(text):
    file = ParticipantFile(text.encode(), ImportOptions())
    assert list(file)
    return " ".join(one.message for one in file.notes)


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        (("AESER", "0", "1"), ["serious:0=yes", "serious:1=no"]),
        (("AESER", "ja", "nein"), ["serious:ja=yes", "serious:nein=no"]),
        (("SAE", "Y", "N"), []),
        (("Seriousness", "Serious", "Non-serious"), []),
    ],
)
def test_only_serious_events_are_read_however_the_file_says_which(cells, codes):
    assert column("term", EVENTS.format(*cells), values=codes) == ["Stroke"]


@pytest.mark.parametrize(("cell", "code"), [("#REF!", "bad_cell"), ("N,Y", "too_many_cells")])
def test_an_event_whose_seriousness_cannot_be_read_is_refused(cell, code):
    [fault] = faults(EVENTS.format("AESER", "Y", cell))
    assert (fault.row, fault.code) == (3, code)


def test_events_that_are_left_out_still_show_the_order_of_day_and_month():
    text = "id,began_at,term,AESER\nA,05/03/2021,Deep\xa0cut,Y\nB,25/03/2021,Headache,N\n"
    [event] = values(text)
    assert (str(event["began_at"]), event["term"]) == ("2021-03-05", "Deep cut")


@pytest.mark.parametrize(
    ("heading", "word"),
    [
        *(("Status", word) for word in ("Not a case", "probable", "unconfirmed", "pending")),
        *(("Case classification", word) for word in ("Not a case", "Ruled out")),
        ("infection_status", "suspcted"),
    ],
)
def test_a_case_that_is_not_confirmed_is_never_read_as_confirmed(heading, word):
    text = CASES.format(heading, "Confirmed", word)
    [fault] = faults(text)
    assert "set values to infection_status:WORD=MEANING" in fault.message
    codes = [f"infection_status:{word}=rejected"]
    assert column("infection_status", text, values=codes) == ["confirmed", "rejected"]


@pytest.mark.parametrize(
    ("field", "cells", "read"),
    [
        ("infection_status", ("positive", "symptomatic"), [None, None]),
        ("infection_status", ("confirmed", "probable"), ["confirmed", None]),
        ("severe", ("yes", "unknown"), [True, None]),
        ("ineligible", ("no", "see notes"), [False, None]),
        ("adverse_events", ("none", "2"), [None, None]),
    ],
)
def test_other_words_under_a_newer_heading_are_warned_of_unless_it_is_mapped(field, cells, read):
    text = CASES.format(field, *cells)
    assert column(field, text) == read
    assert [str(day) for day in column("infected_at", text)] == ["2021-04-01", "2021-04-02"]
    assert warnings(text).count("was taken as empty") == 1
    assert faults(text, map=[f"{field}={field}"])[-1].code == "bad_cell"


def test_a_damaged_list_of_adverse_events_is_refused():
    [fault] = faults('id,adverse_events\nA,"[[""2021-06-01""]]"')
    assert "must be a list" in fault.message


@pytest.mark.parametrize("dated", ["enrolled_at", "infected_at"])
def test_columns_for_an_adverse_event_do_not_hide_the_rest_of_a_table(dated):
    text = f"id,{dated},AETERM,AESTDTC,AESER\nA,2021-03-01,Stroke,2021-03-05,Y\nB,2021-03-02,,,\n"
    assert [str(day) for day in column(dated, text)] == ["2021-03-01", "2021-03-02"]
    assert "no adverse event is recorded. To read it, map term" in warnings(text)
    assert column("term", text, map=["term=AETERM"]) == ["Stroke", None]


def test_a_status_in_a_row_without_an_infection_is_of_something_else():
    text = "id,infected_at,status\nA,2021-04-01,active\nB,,rejected\n"
    assert column("infection_status", text) == [None, None]


def test_the_status_of_something_else_is_not_the_infections():
    text = CASES.format("consent_status", "confirmed", "rejected")
    assert column("infection_status", text) == [None, None]
    assert "map infection_status" in warnings(text)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (CASES.format("Case classification", "Confirmed", "Probable"), "map infection_status"),
        (CASES.format("Severity", "Severe", "Mild"), "map severe"),
        (LEAVERS.format("DCSREAS", "DEATH", "OTHER"), "map withdrawal_kind"),
        (LEAVERS.format("reason", "Death", "Moved"), "not among the deaths"),
        ("id,ADT,CNSR,DTHDT\nA,2021-04-01,1,2021-04-01", "map later_death_at"),
        ("id,withdrawn_at,withdrawal_kind,DTHDT\nA,2021-04-01,lost,2021-05-01", "later_death_at"),
    ],
)
def test_what_is_not_read_and_would_change_a_result_is_warned_of(text, advice):
    assert advice in warnings(text)


@pytest.mark.parametrize(
    ("word", "kind"),
    [("DEATH", "died"), ("Lost to follow-up", "lost"), ("outside-vaccine", "outside_vaccine")],
)
def test_kinds_of_withdrawal_in_other_words(word, kind):
    assert column("withdrawal_kind", LEAVERS.format("withdrawal_kind", word, "")) == [kind, None]


def test_a_dose_whose_numbers_were_saved_as_floats():
    [dose] = values("id,dose_number,given_at,lot\nA,1.0E+00,2021-03-01,701.0")
    assert (dose["dose_number"], dose["lot"]) == (1, "701")


def test_a_list_of_reports_is_something_to_record():
    [row] = values('id,adverse_events\nA,"[[""2021-06-01"", ""Myocarditis""]]"')
    assert row["adverse_events"][0]["term"] == "Myocarditis"


def test_the_advice_on_a_coded_arm_names_its_field(new_trial):
    office = new_trial().statistician
    enrol(office, ["A"])
    text = "id,dose_number,given_at,given_arm\nA,1,2021-03-01,2"
    refused(send(office, text), 422, "given_arm:2=NAME")


def test_a_death_by_the_end_of_study_is_what_ended_it(new_trial):
    office = new_trial().statistician
    enrol(office, "ABC")
    text = "id,EOSDT,DTHDT\nA,2021-04-01,2021-04-01\nB,2021-04-03,2021-04-01\n"
    text += "C,2021-04-01,2021-05-01"
    ok(send(office, text, map=["withdrawn_at=EOSDT", "later_death_at=DTHDT"]))
    assert [
        (row["withdrawn_at"], row["withdrawal_kind"], row["later_death_at"])
        for row in table(download(office, "participants"))
    ] == [*[("2021-04-01", "died", "")] * 2, ("2021-04-01", "withdrew", "2021-05-01")]


@pytest.mark.parametrize("died", ["2021-05-01", "2021-05-01T18:00:00Z"])
def test_a_death_on_the_day_of_a_withdrawal_is_exported_and_imported(new_trial, died):
    old, new = new_trial().statistician, new_trial()
    ok(send(old, "id,arm,enrolled_at\nA,placebo,2021-03-01"))
    for day, kind in (("2021-05-01", "lost"), ("2021-06-01", "died")):
        ok(old.post("/withdrawals", participant_id="A", withdrawn_at=day, kind=kind))
    ok(old.post("/corrections", participant_id="A", reason="A slip", later_death_at=died))
    exported = download(old, "participants")
    ok(send(new.statistician, exported))
    assert download(new.statistician, "participants") == exported
    assert ok(send(new.statistician, exported))["unchanged"] == 1
    new.assert_verifies()


@pytest.mark.parametrize("placed", ["44256", "20210301", "1 March 2021 00:00"])
def test_holds_that_a_spreadsheet_has_saved(new_trial, placed):
    office = new_trial(timezone="Europe/Berlin").statistician
    result = ok(send(office, HOLD.format("Lot,701.0", placed, "Statistician")))
    assert warned(result) == ["float_as_name"]
    [hold] = table(download(office, "holds"))
    assert (hold["target"], hold["placed_at"]) == ("701", "2021-02-28T23:00:00+00:00")


def test_a_hold_whose_cells_have_shifted_is_refused(new_trial):
    text = HOLD.format("lot,701", "2021-03-01", "statistician,2021-03-02")
    refused(send(new_trial().statistician, text), 422, "8 cells")
