"""Small files that are easily misread, each with its right result."""

import gzip
import json
import struct
import zlib
from datetime import datetime

import pandas
import pyreadstat
import pytest

from plts.contract.files import ImportOptions
from plts.errors import InvalidInput, TooLarge
from plts.files.participants import ParticipantFile
from plts.simulation.scenarios.hazard_file import read_hazard
from tests.support.trials import enrol, ok, refused, send_file, warned


def account(tmp_path, text, **keys):
    (tmp_path / "cases.csv").write_text(text)
    table = {"file": "cases.csv", "population": 10**6, **keys}
    return read_hazard(table, "hazard", tmp_path, None)[1]


def three_days(heading):
    return f"date,{heading}\n2021-03-01,700\n2021-03-02,700\n2021-03-03,700\n"


def two_weeks(headings):
    return f"{headings}\n2021-03-01,700\n2021-03-08,700\n"


NUMBERED = "YEAR,WEEK,cases\n2020,40,70\n2020,41,140\n"
GAPS = "date,cases\n2021-03-01,1\n2021-03-03,2\n2021-03-04,3\n"
AGES = "date,Altersgruppe,cases\n2021-03-01,00+,30\n2021-03-01,80+,3\n"


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (
            "date,cases\n2023-01-08,7\n2023-01-15,7\n2023-01-22,\n",
            {},
            "14 cases from 2023-01-02 to 2023-01-15",
        ),
        ("date,cases\n2023-01-08,7\n2023-01-15,\n2023-01-22,14\n", {}, "with a peak of 1 on"),
        (three_days("cases_last_7_days"), {}, "300 cases"),
        (three_days("Faelle_7_Tage"), {}, "300 cases"),
        (three_days("cases_7_day_average"), {}, "2,100 cases"),
        (three_days("tapaukset_7_vrk"), {"summed_days": 7}, "300 cases"),
        (three_days("cases_ward_7"), {"summed_days": 1}, "2,100 cases"),
        (
            "Meldewoche,Fallzahl\n2021-W09,70\n2021-W10,140\n",
            {"date_column": "Meldewoche", "count_column": "Fallzahl"},
            "210 cases from 2021-03-01 to 2021-03-14",
        ),
        (NUMBERED, {"week_numbers": "cdc"}, "210 cases from 2020-09-27 to 2020-10-10"),
        (NUMBERED, {"week_numbers": "iso"}, "210 cases from 2020-09-28 to 2020-10-11"),
        (
            "year,week,cases\n2014,53,7\n2015,1,7\n",
            {"week_numbers": "cdc"},
            "2014-12-28 to 2015-01-10",
        ),
        (GAPS, {"unlisted_days": "zero"}, "6 cases from 2021-03-01 to 2021-03-04"),
        (AGES, {"where": {"Altersgruppe": "00+"}}, "30 cases"),
        (three_days("covid_19_7_day_cases"), {}, "300 cases"),
        (three_days("immediate_cases_7_days"), {}, "300 cases"),
        (three_days("H7N9 cases"), {}, "2,100 cases"),
        (two_weeks("date,cases_7_days"), {}, "1,400 cases"),
        (two_weeks("date,cases_14_days"), {}, "700 cases"),
        (two_weeks("date,cases"), {"summed_days": 14}, "700 cases"),
        (two_weeks("date,cases_7_day_avg"), {}, "9,800 cases"),
        (two_weeks("date,cases_3_week_avg"), {}, "1,400 cases"),
        (two_weeks("calendar_date,cases"), {}, "from 2021-03-01 to 2021-03-14"),
        ("week,cases\n2021-w09,70\n", {}, "from 2021-03-01 to 2021-03-07"),
        ("week,cases\n2021-W09,70\n", {"week": "ends"}, "from 2021-03-01 to 2021-03-07"),
        ("MMWR week,cases\n202109,70\n", {}, "from 2021-02-28 to 2021-03-06"),
        ("year,week,cases\n2021.0,9.0,70\n", {"week_numbers": "iso"}, "from 2021-03-01"),
        (
            "year,week,country,province,cases\n"
            + "".join(f"{year},9,X,{part},7\n" for year in (2021, 2022) for part in "ab"),
            {"week_numbers": "iso", "region": "X", "unlisted_days": "zero"},
            "28 cases from 2021-03-01 to 2022-03-06",
        ),
    ],
)
def test_case_counts_are_read_rightly(tmp_path, text, keys, said):
    assert said in account(tmp_path, text, **keys)


@pytest.mark.parametrize(
    ("text", "asks"),
    [
        (three_days("tapaukset_7_vrk"), "summed_days = 7"),
        (three_days("cases_30_days"), "summed_days = 30"),
        (three_days("rolling_sum_28"), "summed_days = 28"),
        (three_days("casos_ultima_semana"), "summed_days = 7"),
        (three_days("7-Tage-Inzidenz"), "not seem to be a count"),
        ("year,month,day,cases\n2020,4,1,70\n", "'1' is not a date"),
        ("year,MMWR week\n2020,40\n", "count_column"),
        (NUMBERED, "week_numbers"),
        (GAPS, "unlisted_days"),
        (AGES, 'where = { "Altersgruppe" = "00\\+" }'),
    ],
)
def test_case_counts_that_could_mean_two_things_get_a_question(tmp_path, text, asks):
    with pytest.raises(InvalidInput, match=asks):
        account(tmp_path, text)


def rows(data, **options):
    return [one.values for one in ParticipantFile(data, ImportOptions(**options))]


def dataset(columns, *records):
    named = [{"name": name} for name in columns]
    return json.dumps({"datasetJSONVersion": "1.1", "columns": named, "rows": records}).encode()


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress])
def test_compressed_dataset_json(compress):
    data = compress(dataset(["USUBJID", "ENRLDT"], ["A1", "2021-03-01"]))
    assert [one["participant_id"] for one in rows(data)] == ["A1"]
    with pytest.raises(InvalidInput, match="cut short"):
        rows(data[:-3])


@pytest.mark.parametrize(
    "data",
    [
        dataset(["USUBJID", "ENRLDT", *map(str, range(2**14))]),
        dataset(["USUBJID", "ENRLDT", "NOTE"], ["A1", "2021-03-01", "x" * 2**20]),
    ],
    ids=["columns", "characters"],
)
def test_a_dataset_keeps_to_the_limits(data):
    with pytest.raises(TooLarge):
        rows(data)


def test_times_in_statas_leap_second_clock_and_in_a_sas_format_that_shows_a_date(tmp_path):
    when = datetime.fromisoformat("2021-03-01T14:30")
    seconds = (when - datetime.fromisoformat("1960-01-01")).total_seconds()
    for write, number, shown_as in (
        (pyreadstat.write_dta, 1000 * (seconds + 27), "%tC"),
        (pyreadstat.write_xport, seconds, "DTDATE9."),
    ):
        frame = pandas.DataFrame({"USUBJID": ["A1"], "ENRLDT": [number]})
        write(frame, tmp_path / "file", variable_format={"ENRLDT": shown_as})
        assert rows((tmp_path / "file").read_bytes())[0]["enrolled_at"] == when


def test_statas_long_texts_are_read_only_if_they_are_needed(tmp_path):
    ids = [f"A{number}" for number in range(5000)]
    frame = pandas.DataFrame({"id": ids, "enrolled_at": "2021-03-01", "note": "x"})
    frame.to_stata(tmp_path / "file", version=117, write_index=False, convert_strl=["id", "note"])
    # Every row points to one text, which is made long here so that pandas need not hold it.
    short, long = (struct.pack("<BI", 130, len(x) + 1) + x + b"\0" for x in (b"x", b"x" * 900_000))
    data = (tmp_path / "file").read_bytes().replace(short, long)
    places = data.index(b"<map>") + 5
    offsets = [*struct.unpack_from("<14Q", data, places)]
    offsets[11:] = [one + len(long) - len(short) for one in offsets[11:]]
    data = data[:places] + struct.pack("<14Q", *offsets) + data[places + 112 :]
    assert len(data) > 900_000
    assert [one["participant_id"] for one in rows(data)] == ids


def test_short_texts_that_stata_stores_as_long_ones_are_read(tmp_path):
    row = {"id": ["A1"], "paramcd": "OS", "adt": "2021-03-01", "cnsr": 0}
    pandas.DataFrame(row).to_stata(tmp_path / "file", version=117, convert_strl=["paramcd"])
    data = (tmp_path / "file").read_bytes()
    with pytest.raises(InvalidInput, match="OS, does not seem to be an infection"):
        rows(data)
    assert str(rows(data, only=["paramcd=OS"])[0]["infected_at"]) == "2021-03-01"


def test_rs_row_names_and_its_quoted_na():
    with pytest.raises(InvalidInput, match="'pub_id', 'trt', 'fu'"):
        rows(b'"","pub_id","trt","fu"\n"1","A1",0,30\n')
    text = b'"id","site","enrolled_at"\n"A1","Lyon",2021-03-01\n'
    text += b'"A2","NA",2021-03-01\n"A3",NA,2021-03-01\n'
    assert [one.get("site") for one in rows(text)] == ["Lyon", "NA", None]


def test_a_list_of_ids_takes_its_date_from_start():
    assert str(rows(b"participant_id\nA1\n", start="2021-03-01")[0]["enrolled_at"]) == "2021-03-01"


def test_a_later_start_date_is_the_origin_of_the_days_and_not_a_second_allocation(new_trial):
    office = new_trial().statistician
    enrol(office, ["A1", "A2"], "2021-03-01", arm="placebo")
    text = (
        "USUBJID,TRTP,STARTDT,AVAL,CNSR\nA1,placebo,2021-03-29,30,0\nA2,placebo,2021-03-29,60,1\n"
    )
    result = ok(send_file(office, text))
    assert warned(result).count("entry_not_read") == 1
    assert "with STARTDT as day 1" in str(result["warnings"])
    ill, well = ok(office.get("/participants"))["participants"]
    assert ill["infections"][0]["infected_at"][:10] == "2021-04-27"
    assert (well["withdrawal"]["withdrawn_at"][:10], well["withdrawal"]["kind"]) == (
        "2021-05-27",
        "completed",
    )


def test_the_advice_on_an_end_date_covers_its_kind_and_a_refusal_names_what_differs(new_trial):
    office = new_trial().statistician
    text = "USUBJID,TRT01P,RANDDT,RFENDT,DTHDT\nA1,placebo,2021-03-01,2021-05-01,\n"
    text += "A2,placebo,2021-03-01,,2021-04-01\n"
    advice = str(ok(send_file(office, text))["warnings"])
    assert ("withdrawal_kind" in advice, "later_death_at" in advice) == (True, True)
    ok(send_file(office, text, map=["withdrawn_at=RFENDT", "later_death_at=DTHDT"]))
    assert ok(office.get("/progress"))["total"]["died"] == 1
    refused(send_file(office, "USUBJID,ADT,CNSR\nA1,2021-05-01,1\n"), 422, "kind differs")


@pytest.mark.parametrize("sites", [("St. Anne's", "st_annes"), ("007", "7")])
def test_two_spellings_of_a_site_do_not_become_two_sites(new_trial, sites):
    text = "id,site,enrolled_at\na,{},2021-03-01\nb,{},2021-03-01\n".format(*sites)
    refused(send_file(new_trial().statistician, text), 422, "Row 3")


def test_a_blank_arm_among_others_is_warned_of(new_trial):
    text = "id,arm,enrolled_at\na,placebo,2021-03-01\nb,,2021-03-01\n"
    [warning] = ok(send_file(new_trial().statistician, text))["warnings"]
    assert (warning["code"], warning["row"]) == ("arm_is_blank", 3)
