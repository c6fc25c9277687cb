"""The form for each kind of report or correction of one participant's record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from plts.contract.requests import (
    AboutParticipant,
    Correction,
    NewAdverseEvent,
    NewDose,
    NewInfection,
    NewWithdrawal,
)
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording import adverse_events, corrections, doses, infections, withdrawals
from plts.web.forms import REASON, Field
from plts.web.wording import CASE_STATUSES, ENDINGS, NOT_FOR_REGULATORS, RELATED


@dataclass(frozen=True)
class RecordForm:
    """The form for one kind of report or correction.

    `fixed` is the part of the request that the form does not ask for, or that may be empty.
    A form `of_outcomes` is refused to a blinded pharmacist. With `names_event`, the address says
    which adverse event it is about.
    """

    title: str
    lead: str
    fields: tuple[Field, ...]
    fixed: Mapping[str, object] = field(default_factory=dict)
    model: type[AboutParticipant] = Correction
    apply: Callable[[Ledger, Any], object] = corrections.record_correction
    button: str = "Save the correction"
    notice: str = "corrected"
    of_outcomes: bool = False
    names_event: bool = False


def _date(name: str, label: str) -> Field:
    return Field(name, label, "date", required=True)


WHICH_CASE = Field("infection", "Which case", "select", required=True)
VARIANT = Field("variant", "Variant")
STATUS = Field(
    "status",
    "Status",
    "select",
    "Only a confirmed case counts. Confirm or reject a suspected one when its result is known.",
    choices=CASE_STATUSES,
)
SEVERE = Field("severe", "The case is severe, as the protocol defines it.", "tick")
_RESULT = replace(REASON, hint="Such as the laboratory's result. It is kept in the audit trail.")
REINFECTION = Field("reinfection", "This is a further infection, not one already recorded.", "tick")
_WHY_WITHDRAWN = Field("reason", "Reason", "paragraph", "Monitors can read it: name no arm.")
_ENDING = Field("kind", "What happened", "select", choices=ENDINGS)
NUMBER = Field(
    "number", "Which dose", "integer", "1 for the first. After a crossover, 1 again.", True
)
WHICH_DOSE = (
    replace(NUMBER, name="dose"),
    Field("crossover", "It was given after the crossover.", "tick"),
)
WHICH_TIME = Field("dose_given_at", "Which time, if it is recorded twice", "select")
AGAIN = Field(
    "again",
    "This dose was given a second time.",
    "tick",
    "Only if the same dose really was given twice. To change a recorded dose, correct it instead.",
)
TIME_ON_THE_SLIP = Field("time", "Time", "time", "As on the slip, if it has one.")
TIME_OF_DAY = Field("time", "Time of the second one", "time", "Only if both were on one day.")
LOT = Field("lot", "Lot")
PRODUCT = Field("arm", "Product given", "select", "As the vial's label has it.")
ARM = Field("allocated_arm", "Right arm", "select", required=True)
FACTORS = Field("factors", "Factors")  # stands for one field for each
_TERM = Field(
    "term", "What it was", "text", "A short term, such as Anaphylaxis. Name no arm.", True
)
_ANSWERS = {"unknown": RELATED[None], "yes": RELATED[True], "no": RELATED[False]}
_RELATED = Field("related", "Is it related to a dose?", "select", choices=_ANSWERS)
_KEPT = "The allocation stays on record, but the participant's infections leave the model."
RECORD_FORMS = {
    "infection": RecordForm(
        "Report an infection",
        "Give the date of the infection, however long ago it was.",
        (_date("infected_at", "Date of infection"), STATUS, VARIANT, SEVERE, REINFECTION),
        model=NewInfection,
        apply=infections.report_infection,
        button="Record the infection",
        notice="infection",
    ),
    "dose": RecordForm(
        "Record a dose",
        "Record what was really given, and when.",
        (NUMBER, _date("given_at", "Date given"), LOT, PRODUCT, AGAIN, TIME_OF_DAY),
        {"again": False},
        model=NewDose,
        apply=doses.record_dose,
        button="Record the dose",
        notice="dose",
    ),
    "correct-dose": RecordForm(
        "Correct a dose",
        "Fill in only what was wrong.",
        (*WHICH_DOSE, WHICH_TIME, Field("given_at", "Right date", "date"), LOT, PRODUCT, REASON),
        {"crossover": False},
    ),
    "retract-dose": RecordForm(
        "Retract a dose",
        "For a dose that was not given, or was entered for the wrong person.",
        (*WHICH_DOSE, WHICH_TIME, REASON),
        {"retract": "dose", "crossover": False},
    ),
    "correct-factors": RecordForm(
        "Correct the factors", "The subgroups will follow the new levels.", (FACTORS, REASON)
    ),
    "withdrawal": RecordForm(
        "Report a withdrawal",
        "Follow-up ends on this date. What happened before it stays in the analysis.",
        (_date("withdrawn_at", "Date of withdrawal"), _ENDING, _WHY_WITHDRAWN),
        model=NewWithdrawal,
        apply=withdrawals.report_withdrawal,
        button="Record the withdrawal",
        notice="withdrawal",
    ),
    "adverse-event": RecordForm(
        "Report a serious adverse event",
        f"{NOT_FOR_REGULATORS} Follow your protocol for that. Reporting one does not stop "
        "dosing: place a hold if it should.",
        (_TERM, _date("began_at", "Date it began"), _RELATED),
        model=NewAdverseEvent,
        apply=adverse_events.report_adverse_event,
        button="Record the event",
        notice="adverse_event",
        of_outcomes=True,
    ),
    "correct-adverse-event": RecordForm(
        "Correct a serious adverse event",
        "Fill in only what was wrong.",
        (
            replace(_TERM, required=False),
            Field("began_at", "Right date", "date"),
            replace(_RELATED, choices={"": "As recorded", **_ANSWERS}),
            REASON,
        ),
        of_outcomes=True,
        names_event=True,
    ),
    "retract-adverse-event": RecordForm(
        "Retract a serious adverse event",
        "Retract it if it was not serious, or was entered by mistake.",
        (REASON,),
        {"retract": "adverse_event"},
        of_outcomes=True,
        names_event=True,
    ),
    "death": RecordForm(
        "Report a death",
        "For someone who had left the trial. The withdrawal stays, and the death counts for "
        "safety. If they died on the day that they left, correct how follow-up ended instead.",
        (_date("withdrawn_at", "Date of death"),),
        {"kind": "died"},
        model=NewWithdrawal,
        apply=withdrawals.report_withdrawal,
        button="Record the death",
        notice="death",
        of_outcomes=True,
    ),
    "correct-death": RecordForm(
        "Correct the date of a death",
        "The date of the withdrawal stays as it is.",
        (_date("later_death_at", "Right date of death"), REASON),
        of_outcomes=True,
    ),
    "retract-death": RecordForm(
        "Retract a death",
        "For a report that was made by mistake. The withdrawal stays.",
        (REASON,),
        {"retract": "death"},
        of_outcomes=True,
    ),
    "correct-enrolment": RecordForm(
        "Correct the date of enrolment",
        "The allocation does not change.",
        (_date("enrolled_at", "Right date of enrolment"), REASON),
    ),
    "correct-consent": RecordForm(
        "Correct the date of consent",
        "As on the signed form.",
        (_date("consented_at", "Right date of consent"), REASON),
    ),
    "correct-allocation": RecordForm(
        "Correct the date of randomisation",
        "Only for an allocation made elsewhere. Time at risk will begin on the new date.",
        (_date("allocated_at", "Right date of randomisation"), TIME_ON_THE_SLIP, REASON),
    ),
    "correct-arm": RecordForm(
        "Correct the arm",
        "Only for an allocation made elsewhere, whose arm was mistyped.",
        (ARM, REASON),
    ),
    "correct-crossover-arm": RecordForm(
        "Correct the arm of the crossover",
        "Only for a crossover made elsewhere, whose arm was mistyped.",
        (ARM, REASON),
        {"crossover": True},
    ),
    "ineligible": RecordForm(
        "Mark as not eligible",
        "They will not be randomised or dosed. An allocation that they have stays.",
        (REASON,),
        {"eligibility_confirmed": False},
    ),
    "eligible": RecordForm(
        "Mark as eligible after all",
        "This confirms that they meet each of the trial's criteria.",
        (REASON,),
        {"eligibility_confirmed": True},
    ),
    "correct-site": RecordForm(
        "Move to another site",
        "The old site will no longer see this participant.",
        (Field("site", "Right site", required=True), REASON),
    ),
    "confirm-infection": RecordForm(
        "Confirm a case",
        "It is then an infection, from the date that was reported.",
        (WHICH_CASE, _RESULT),
        {"status": "confirmed"},
        button="Confirm the case",
        notice="confirmed",
    ),
    "reject-infection": RecordForm(
        "Reject a case",
        "For one that proved not to be an infection. It stays on record, and is not counted.",
        (WHICH_CASE, _RESULT),
        {"status": "rejected"},
        button="Reject the case",
        notice="rejected",
    ),
    "correct-status": RecordForm(
        "Correct the status of a case",
        "For one that was confirmed or rejected by mistake.",
        (WHICH_CASE, replace(STATUS, required=True), REASON),
    ),
    "correct-severity": RecordForm(
        "Correct the severity of a case",
        "Leave the box empty if it is not severe.",
        (WHICH_CASE, SEVERE, REASON),
        {"severe": False},
    ),
    "correct-infection": RecordForm(
        "Correct the date of a case",
        "The analysis will use the new date.",
        (WHICH_CASE, _date("infected_at", "Right date of infection"), REASON),
    ),
    "correct-variant": RecordForm(
        "Correct the variant of a case",
        "Leave the variant empty if it is not known.",
        (WHICH_CASE, VARIANT, REASON),
        {"variant": None},
    ),
    "retract-infection": RecordForm(
        "Retract a case",
        "For a report that was made by mistake, or entered for the wrong person.",
        (WHICH_CASE, REASON),
        {"retract": "infection"},
    ),
    "correct-withdrawal": RecordForm(
        "Correct the date of withdrawal",
        "Follow-up will end on the new date.",
        (_date("withdrawn_at", "Right date of withdrawal"), REASON),
        of_outcomes=True,
    ),
    "correct-ending": RecordForm(
        "Correct how follow-up ended",
        "The date stays as it is.",
        (replace(_ENDING, name="withdrawal_kind", required=True), REASON),
        of_outcomes=True,
    ),
    "retract-withdrawal": RecordForm(
        "Retract the withdrawal",
        "Follow-up goes on as if the participant had never withdrawn.",
        (REASON,),
        {"retract": "withdrawal"},
        of_outcomes=True,
    ),
    "in-error": RecordForm(
        "Mark as randomised in error", _KEPT, (REASON,), {"exclude": "randomised_in_error"}
    ),
    "duplicate": RecordForm(
        "Mark as a duplicate",
        f"For one person with two IDs. {_KEPT}",
        (Field("duplicate_of", "ID of the record that stays", required=True), REASON),
        {"exclude": "duplicate"},
    ),
    "retract-exclusion": RecordForm(
        "Retract the exclusion",
        "The participant returns to the analysis.",
        (REASON,),
        {"retract": "exclusion"},
    ),
}
