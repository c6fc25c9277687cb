"""Refusals of a file, and of its rows."""

from enum import unique

from plts.errors import Conflict, Forbidden, InvalidInput, NotFound, TooLarge, Unavailable
from plts.refusals.catalogue import Caution, Refusal


@unique
class FileRefusal(Refusal):
    parameter_is_no_infection = (
        InvalidInput,
        "The file's parameter, {named}, does not seem to be an infection, and its events would be "
        "recorded as infections. If that is meant, set {name[only]} to {choice}.",
        "only",
    )
    file_too_large = (TooLarge, "The file is above the limit of {limit}. {remedy}")
    empty_file = (
        InvalidInput,
        "The file is empty: it needs a row of headings, and the rows below it.",
    )
    no_rows = (InvalidInput, "The file has a header but no rows below it.")
    not_a_table = (InvalidInput, "The file is not a table of text. Save it as CSV, TSV or xlsx.")
    old_workbook = (
        InvalidInput,
        "The file is an old xls workbook, or has a password. Save it as plain xlsx or CSV.",
    )
    damaged_workbook = (
        InvalidInput,
        "The file is a damaged xlsx workbook, or another kind of archive. Save it again as xlsx "
        "or CSV.",
    )
    merged_cells = (
        InvalidInput,
        "The cells {cells} are merged, so only the first has a value. Unmerge them, and fill in "
        "each row.",
    )
    sheet_needed = (
        InvalidInput,
        "The workbook {cause}. Set {name[sheet]} to one of {sheets}.",
        "sheet",
    )
    wrong_encoding = (
        InvalidInput,
        "Line {line} of the file is not valid {encoding}. Save the file as CSV UTF-8, or set "
        "{name[encoding]} to the one that it has.",
        "encoding",
    )
    unknown_encoding = (
        InvalidInput,
        "Unknown encoding {encoding!r}: give a name such as utf-8, cp1252 or shift_jis.",
        "encoding",
    )
    bad_quotation = (
        InvalidInput,
        "A cell opens a quotation mark and does not end with one, or is far too long. Close the "
        "quotation, and double any quotation mark inside it.",
    )

    # Columns.
    invalid_map = (
        InvalidInput,
        "map cannot use {pair!r}: write FIELD=HEADING, once for each field. The fields are "
        "{fields}.",
        "map",
    )
    no_such_column = (
        InvalidInput,
        "{subject} names the column {heading!r}, and the file has {count} of that name. {columns}",
    )
    column_twice = (InvalidInput, "Two columns are headed {heading!r}: rename one.")
    no_id_column = (
        InvalidInput,
        "The file has no column for {name[participant_id]}. {columns} Rename the column, or set "
        "map to participant_id=HEADING.",
        "map",
    )
    no_event_column = (
        InvalidInput,
        "The file has no column for enrolled_at, infected_at or withdrawn_at, or for both "
        "dose_number and given_at, or began_at and term. {columns} Rename "
        "the column, or set map to FIELD=HEADING.",
        "map",
    )
    date_order_needed = (
        InvalidInput,
        "The column {heading!r} {cause}. {do[order_dates]}.",
        "date_order",
    )
    arms_need_statistician = (
        Forbidden,
        "Only a statistician may import arms. Delete the column {heading!r}, or set map to "
        "'{column}=' to leave it unread.",
    )

    format_not_read = (
        InvalidInput,
        "The file is {format}, which plts does not read. Save the table as CSV, xlsx, SAS, Stata, "
        "SPSS or Dataset-JSON.",
    )
    damaged_dataset = (
        InvalidInput,
        "The file begins as {format}, but cannot be read: it is damaged or cut short, or its text "
        "is in another encoding. Save it again, or set {name[encoding]}.",
    )
    invalid_values = (
        InvalidInput,
        "{name[values]} cannot use {pair!r}: write FIELD:CODE=MEANING, as in arm:1=placebo, once "
        "for each code. The fields of this file are {fields}.",
        "values",
    )
    no_row_has = (
        InvalidInput,
        "No row has {value!r} under {heading!r}. Set {name[only]} to HEADING=VALUE, with one of "
        "{values}.",
        "only",
    )
    several_parameters = (
        InvalidInput,
        "The file has times to several kinds of event: {values}. Set {name[only]} to "
        "{heading}=NAME, naming the one for infection.",
        "only",
    )
    rows_set_aside = (
        InvalidInput,
        "Stata's _st marks some rows as not to be analysed. Set {name[only]} to _st=1.",
        "only",
    )
    time_not_in_days = (InvalidInput, "The file's times are in {unit}. Give days, or dates.")
    time_needs_flag = (
        InvalidInput,
        "A time to an event needs both event_at or days, and a flag: event or censored. Only "
        "{given} was found. Set map to FIELD=HEADING for the other.",
        "map",
    )
    unexplained_flag = (
        InvalidInput,
        "The column {heading!r} looks like a flag that says which of the times in {time!r} are "
        "infections. Set map to 'event={heading}' if 1 means an infection, to "
        "'censored={heading}' if 1 means none, or to 'event=' if it is no such flag.",
        "map",
    )

    # Rows.
    arm_is_coded = (
        InvalidInput,
        "Unknown arm {arm!r}: the arms are {arms}. If it is a code, set {name[values]} to "
        "{column}:{arm}=NAME.",
        "arm",
    )
    days_need_start = (
        InvalidInput,
        "A number of days needs the date from which it counts. Add a column for the date of "
        "randomisation, or set {name[start]} to one date for everyone.",
        "days",
    )
    row_needs_time_and_flag = (
        InvalidInput,
        "The row needs both its time and its flag, to tell whether the person was infected and "
        "when.",
    )
    bad_rows = (InvalidInput, "Nothing was imported: {count} bad. Row {row}: {first}")
    bad_cell = (InvalidInput, "{heading} {problem}.")
    too_many_cells = (
        InvalidInput,
        "The row has {cells} cells and the header {width}. Put a cell that holds the delimiter in "
        "quotation marks, or add the missing heading.",
    )
    rows_disagree = (
        InvalidInput,
        "{subject} differs from row {first}, of the same participant. Correct one.",
    )
    row_needs_id = (
        InvalidInput,
        "The row has no participant ID. Add it, or delete the row.",
        "participant_id",
    )
    row_needs_enrolment = (
        NotFound,
        "Unknown participant: check the participant_id, or give enrolled_at to enrol them.",
        "participant_id",
    )
    row_needs_infection_date = (
        InvalidInput,
        "The row describes an infection but has no infected_at. Add the date.",
        "infected_at",
    )
    row_needs_withdrawal_date = (
        InvalidInput,
        "The row describes a withdrawal but has no withdrawn_at.",
    )
    row_needs_whole_crossover = (
        InvalidInput,
        "A crossover needs both crossover_arm and crossed_at.",
    )
    exclusion_already_recorded = (
        Conflict,
        "Another exclusion is recorded. Change it {do[correct]}.",
        "excluded",
    )
    row_needs_arm = (
        InvalidInput,
        "The row has a date of randomisation but no arm, so the person could be randomised a "
        "second time. Have the statistician import it with the arm or, after a restore, with "
        "{name[keep_codes]}. If the column holds the date of enrolment, map it to enrolled_at.",
        "allocated_at",
    )
    import_overtaken = (
        Unavailable,
        "Nothing was imported: the design or the file's own participants kept changing while it "
        "was checked. {do[repeat]}.",
    )
    row_needs_whole_event = (
        InvalidInput,
        "An adverse event needs its term, the date on which it began and, if the file has a "
        "column for that, whether it was serious.",
        "began_at",
    )
    seriousness_unknown = (
        InvalidInput,
        "plts takes serious adverse events only, and this file has no column such as AESER to say "
        "which are. {columns} Set map to serious=HEADING.",
    )
    row_needs_whole_dose = (
        InvalidInput,
        "A dose needs both its number and the date on which it was given.",
        "given_at",
    )


@unique
class FileWarning(Caution):
    events_as_infections = "The events of the parameter {named} were read as infections."
    ending_not_read = (
        "{heading} seems to end follow-up, and was not read, so those people stay at risk. To "
        "read it, map {advice}."
    )
    column_not_read = "{heading} was not read, so {effect}. To read it, map {column} to it."
    cell_not_read = (
        "{heading} {problem}. This cell, and any other there that could not be read, was taken as "
        "empty."
    )
    reason_is_death = (
        "A reason for withdrawal is a death, but the row has no withdrawal_kind. Those people "
        "count as having dropped out, and not among the deaths, unless their kind is died."
    )
    arm_is_blank = (
        "The row has no arm, though others have. The person is not recorded as randomised."
    )
    deaths_not_read = (
        "Some of these events were fatal, but this file records no death. Report each death as a "
        "withdrawal, or safety by arm will leave it out."
    )
    not_serious = "Adverse events that were not serious are left out: {count:,} of them."
    screen_failure = "This person failed screening, or was never assigned an arm, and is left out."
    float_as_name = (
        "{heading} has whole numbers written as decimals: {cell} was read as {read}, and so were "
        "the others like it."
    )
    site_taken_as_empty = (
        "NA under {heading} was read as no site. If it is a site's name, write 'NA with the "
        "apostrophe."
    )
    read_as_days = "{heading} was read as a number of days, with {origin} as day {first}."
    event_not_read = (
        "{heading} was not read, for no flag says which of its dates are infections. If they all "
        "are, map infected_at to it; or else map event to the flag."
    )
    entry_not_read = (
        "Time at risk counts from the allocation plus {name[onset_days]}, and not from {heading}."
    )
    censored_as_completed = (
        "A censored time ends that person's follow-up. To extend it from a later data cut, retract "
        "the withdrawal first, or import that cut into a new trial."
    )
