"""The options and the reply of an import."""

from typing import Annotated, Literal

from pydantic import Field

from plts.contract.replies import WarningReply
from plts.contract.values import Day
from plts.design import Frozen

DateOrder = Literal["dmy", "mdy", "ymd"]
Export = Literal["participants", "allocations", "spells", "doses", "adverse_events", "holds"]
Option = Annotated[str, Field(min_length=1, max_length=500)]


class ImportOptions(Frozen):
    dry_run: bool = Field(False, description="Check and count, but change no record.")
    map: tuple[Option, ...] = Field(
        (),
        max_length=50,
        description="FIELD=HEADING, once for each column that is not recognised, such as "
        "`participant_id=Screening no`. `FIELD=` leaves a recognised column unread.",
    )
    values: tuple[Option, ...] = Field(
        (),
        max_length=1000,
        description="FIELD:CODE=MEANING, once for each coded value, such as `arm:1=placebo`.",
    )
    only: tuple[Option, ...] = Field(
        (), max_length=10, description="HEADING=VALUE: read just those rows, as `PARAMCD=TTINF`."
    )
    start: Day | None = Field(None, description="The date of enrolment, in rows that have none.")
    keep_codes: bool = Field(
        False, description="After a restore: read `code` and `crossover_code`, which give the arms."
    )
    date_order: DateOrder | None = Field(None, description="For dates such as 01/02/2021.")
    encoding: Option | None = Field(None, description="For text that is not Unicode: cp1252, ...")
    sheet: Option | None = Field(None, description="For a workbook with several tables.")


class ImportResult(WarningReply):
    """The counts are of what is new to the trial; in a dry run, of what would be."""

    dry_run: bool
    rows: int = Field(description="Rows of data in the file.")
    participants: int = Field(description="Participants that the file names.")
    unchanged: int = Field(description="Those of them about whom it says nothing new.")
    enrolled: int
    allocated: int
    infections: int
    withdrawals: int = Field(description="With the deaths that followed one.")
    crossovers: int
    exclusions: int
    doses: int = 0
    adverse_events: int = 0
    holds: int = Field(0, description="Placed or lifted.")
    factors: int = Field(0, description="Levels of factors.")
    screen_failures: int = Field(0, description="Rows left out, each with a warning.")
    warned: int = Field(0, description="All the warnings; `warnings` has the first 1,000.")
    columns: dict[str, str] = Field(description="The heading from which each field was read.")
    ignored_columns: list[str]
    preview: list[dict[str, str]] = Field(description="A dry run's first rows, as they were read.")
