"""Tables as the field's programs and standards write them."""

import gzip
import json
import zlib
from datetime import date

import pandas as pd
import pyreadstat
import pytest

from plts.contract.files import ImportOptions
from plts.errors import InvalidInput
from plts.files.participants import ParticipantFile
from tests.files.samples import download, faults, send, values, xlsx
from tests.support.paths import DATA
from tests.support.trials import ok, refused, warned

MARCH = date(2021, 3, 1)


def case(name):
    return (DATA / "cases" / name).read_bytes()


def ids(data, **options):
    return [row["participant_id"] for row in values(data, **options)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, ["X-1", "X-2"]) for name in ("adsl.xpt", "dataset.json", "stats.dta")),
        ("id-format.xlsx", ["VAC-007", "VAC-008"]),
        ("float-id.csv", ["101", "102", "103"]),
        ("merged-unread-column.xlsx", ["A1", "A2", "A3"]),
        ("dm-screen-failures.csv", ["X-1", "X-3"]),
        ("r-write-table.tsv", ["A1", "A2"]),
        *(
            (f"{name}.xlsx", ["A1", "A2"])
            for name in ("inline-and-value", "no-shared-strings-part", "backslash-paths")
        ),
    ],
)
def test_the_samples_give_their_participants(name, expected):
    assert ids(case(name)) == expected


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_dataset_has_its_dates_and_labels(write, tmp_path):
    columns = {"id": [7.0, 100000.0], "arm": [1, 2], "randdt": [MARCH] * 2, "site": ["Zürich", ""]}
    labels = {"arm": {1: "placebo", 2: "vaccine_a"}}
    write(pd.DataFrame(columns), tmp_path / "data", variable_value_labels=labels)
    assert values((tmp_path / "data").read_bytes()) == [
        {"participant_id": "7", "site": "Zürich", "arm": "placebo", "allocated_at": MARCH},
        {"participant_id": "100000", "arm": "vaccine_a", "allocated_at": MARCH},
    ]


def test_sas_dates_in_a_transport_file_and_in_older_dataset_json(tmp_path):
    table = pd.DataFrame({"USUBJID": ["X-1"], "RANDDT": [22340.0]})
    pyreadstat.write_xport(table, tmp_path / "a.xpt", variable_format={"RANDDT": "E8601DA10."})
    items = [{"name": "USUBJID"}, {"name": "RANDDT", "displayFormat": "DATE9."}]
    group = {"IG.ADSL": {"records": 1, "items": items, "itemData": [["X-1", 22340]]}}
    older = json.dumps({"clinicalData": {"itemGroupData": group}})
    for data in ((tmp_path / "a.xpt").read_bytes(), older):
        assert values(data) == [{"participant_id": "X-1", "allocated_at": MARCH}]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (gzip.compress(b"X\n"), "gzip, as R's .rds"),
        (b"PAR1\x15\x04", "Parquet"),
        (b'<?xml version="1.0"?><ODM>', "XML"),
        (b'[{"id": 1}]', "not CDISC Dataset-JSON"),
        (case("stats.dta")[:900], "begins as Stata"),
        (case("dataset.json").replace(b'"records": 2', b'"records": 3'), "cut short"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_what_is_not_read_is_named(data, words):
    with pytest.raises(InvalidInput, match=words):
        values(data)


@pytest.mark.parametrize(
    ("number", "code", "seen"),
    [
        (7, r"\N\-000", "N-007"),
        (701005, "000-000", "701-005"),
        (1234, '"P"00', "P1234"),
        (12, '"S"General', "S12"),
        (1.1, "0.00", "1.10"),
        (1234, "#,##0", "1234"),
        (5, "[Blue]0_);(0)", "5"),
    ],
)
def test_an_id_is_what_the_cell_showed(number, code, seen):
    def adjust(book):
        book.active["A2"].number_format = code

    assert ids(xlsx([["id", "enrolled_at"], [number, MARCH]], adjust)) == [seen]


def test_floats_and_na_are_names_only_where_the_column_shows_it(new_trial):
    def sites(*names):
        rows = "".join(f"P{at},{name},2021-03-01\n" for at, name in enumerate(names))
        return [row.get("site") for row in values(f"id,site,enrolled_at\n{rows}")]

    assert sites("701", "701.0", "1e+05") == ["701", "701", "100000"]
    assert sites("7.0", "7.1") == ["7.0", "7.1"]
    assert sites("ZA", "NA") == ["ZA", "NA"]
    first, second = new_trial().statistician, new_trial().statistician
    text = "id,site,enrolled_at\n'5.0,north,2021-03-01\n'1e+05,NA,2021-03-01"
    assert warned(ok(send(first, text))) == ["site_taken_as_empty"]
    ok(send(second, download(first, "participants")))
    assert ids(download(second, "participants")) == ["1e+05", "5.0"]


def test_a_censored_time_is_an_end_of_follow_up(new_trial):
    trial = new_trial()
    for options in ({}, {"map": "infected_at=ADT"}):
        result = ok(send(trial.statistician, case("adtte.csv"), dry_run=True, **options))
        assert (result["infections"], result["withdrawals"]) == (1, 2)
    ok(send(trial.statistician, case("adtte.csv")))
    total = ok(trial.monitor.get("/progress"))["total"]
    assert (total["infected"], total["completed"], total["withdrawn"]) == (1, 2, 0)
    assert ok(send(trial.statistician, case("adtte.csv")))["unchanged"] == 3


def test_days_flags_and_parameters():
    def outcomes(text, **options):
        rows = values(text, **options)
        return [(row.get("infected_at"), row.get("withdrawn_at")) for row in rows]

    expected = [(date(2021, 3, 11), None), (None, date(2021, 3, 31))]
    survival = "id,time,status\na,10,2\nb,30,1"
    assert "set values" in faults(survival, start=MARCH)[0].message
    codes = ["event:1=censored", "event:2=event"]
    assert "set start" in faults(survival, values=codes)[0].message
    assert outcomes(survival, start=MARCH, values=codes) == expected
    adam = "USUBJID,PARAMCD,STARTDT,AVAL,CNSR\n" + "".join(
        f"{row}\n"
        for row in ("a,INF,2021-03-01,11,0", "b,INF,2021-03-01,31,2", "b,AE,2021-03-01,2,0")
    )
    with pytest.raises(InvalidInput, match=r"several kinds of event: INF, AE.*PARAMCD=NAME"):
        values(adam)
    assert outcomes(adam, only=["PARAMCD=inf"]) == expected
    with pytest.raises(InvalidInput, match="in MONTHS"):
        values("id,STARTDT,AVAL,AVALU,CNSR\na,2021-03-01,3,MONTHS,0")


@pytest.mark.parametrize("heading", ["censor", "status", "Event flag", "infected"])
def test_a_flag_that_is_not_understood_stops_the_import(heading):
    text = f"id,infected_at,{heading}\na,2021-03-11,1\nb,2021-03-31,0\nc,,0"
    with pytest.raises(InvalidInput, match="looks like a flag"):
        values(text)
    for meaning, infected in ((f"event={heading}", "a"), ("event=", "ab")):
        rows = values(text, map=[meaning])
        assert "".join(row["participant_id"] for row in rows if "infected_at" in row) == infected
    # One that only agrees with the dates changes nothing.
    assert len(values("id,infected_at,infected\na,2021-03-11,1\nb,,0")) == 2


def test_codes_are_mapped_and_screen_failures_reported(new_trial):
    office = new_trial().statistician
    refused(send(office, case("redcap-coded-arms.csv")), 422, "set values to arm:1=NAME")
    codes = ["arm:1=placebo", "arm:2=vaccine_a"]
    assert ok(send(office, case("redcap-coded-arms.csv"), values=codes))["allocated"] == 2
    result = ok(send(office, case("dm-screen-failures.csv")))
    assert (result["allocated"], result["screen_failures"]) == (2, 1)
    assert [(one["code"], one["row"]) for one in result["warnings"]] == [("screen_failure", 3)]


def test_another_event_unit_or_origin_is_not_taken_for_ours(new_trial):
    header = "USUBJID,ARM,RANDDT,STARTDT,PARAM,AVAL,CNSR\na,placebo,2021-03-01,2021-04-05,"
    assert values(f"{header}Infection,10,0")[0]["infected_at"] == date(2021, 4, 14)
    for parameter, words in (("Overall survival", "not seem"), ("Infection (weeks)", "in weeks")):
        with pytest.raises(InvalidInput, match=words):
            values(f"{header}{parameter},10,0")
    assert "both its time and its flag" in faults(f"{header}Infection,,1")[0].message
    assert values("id,_t,_d\na,3,1", start=MARCH)[0]["infected_at"] == date(2021, 3, 4)
    dead = "USUBJID,ARM,RFSTDTC,DTHDTC\na,placebo,2021-03-01,2021-05-01"
    assert warned(ok(send(new_trial().statistician, dead))) == ["ending_not_read"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("pcr_result", "Positive Negative Pending"),
        ("pcr_result", "Positive Pending Positive"),
        ("status", "1 0 UNK"),
        ("covid_confirmed", "1 0 1"),
    ],
)
def test_a_word_that_is_not_known_does_not_hide_a_flag(heading, cells):
    rows = [f"p{at},2021-03-11,{cell}" for at, cell in enumerate(cells.split())]
    with pytest.raises(InvalidInput, match="looks like a flag"):
        values("\n".join([f"id,infected_at,{heading}", *rows]))


def test_a_flag_of_1_and_2_needs_both_explained():
    [fault] = faults("id,time,status\na,10,2\nb,30,1", start=MARCH, values=["event:2=event"])
    assert (fault.row, "'1': set values" in fault.message) == (3, True)


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("USUBJID,RFSTDTC,RFENDT\na,2021-03-01,2021-05-01", ["ending_not_read"]),
        ("id,enrolled_at,event_date\na,2021-03-01,2021-05-01", ["event_not_read"]),
        ("id,STARTDT,ADT,CNSR\na,2021-03-01,2021-05-01,1", ["censored_as_completed"]),
        (
            "id,RANDDT,STARTDT,ADT,CNSR\na,2021-03-01,2021-04-05,2021-05-01,1",
            ["censored_as_completed", "entry_not_read"],
        ),
    ],
)
def test_what_bears_on_time_at_risk_and_is_not_read_is_warned_of(text, codes):
    assert [one.code for one in ParticipantFile(text.encode(), ImportOptions()).notes] == codes


def test_only_a_choice_of_parameter_or_of_statas_rows_lifts_their_refusals():
    deaths = "USUBJID,SITEID,PARAMCD,STARTDT,ADT,CNSR\na,1,OS,2021-03-01,2021-05-01,0"
    with pytest.raises(InvalidInput, match="not seem to be an infection"):
        values(deaths, only=["SITEID=1"])
    assert ids(deaths, only=["PARAMCD=OS"]) == ["a"]
    stset = "id,_t,_d,_st\na,3,1,1\nb,3,1,0"
    with pytest.raises(InvalidInput, match="_st=1"):
        values(stset, start=MARCH)
    assert ids(stset, start=MARCH, only=["_st=1"]) == ["a"]


def test_a_transport_file_is_read_whole_or_not_at_all(tmp_path):
    names = [f"X-{number:04}" for number in range(100)]
    pyreadstat.write_xport(pd.DataFrame({"USUBJID": names, "RANDDT": 22340.0}), tmp_path / "a.xpt")
    data = (tmp_path / "a.xpt").read_bytes()
    assert values(data) == [{"participant_id": one, "allocated_at": MARCH} for one in names]
    for lost in (3, 160):
        with pytest.raises(InvalidInput, match="cut short"):
            values(data[:-lost])
    with pytest.raises(InvalidInput, match="several datasets"):
        values(data + data[240:])


def test_dataset_json_with_unformatted_dates_and_a_heading_on_two_lines():
    columns = {"columns": [{"name": "USUBJID"}, {"name": "RANDDT"}]}
    lines = [{"datasetJSONVersion": "1.1.0", "records": 1}, columns, ["X-1", 22340]]
    text = "\n".join(map(json.dumps, lines))
    assert values(text) == [{"participant_id": "X-1", "allocated_at": MARCH}]
    assert values(zlib.compress(text.encode())) == values(text)
