"""The words of each mail. None holds an arm, a result or a participant's ID."""

from typing import NamedTuple

from plts.records.trial import Person
from plts.store import keys, people
from plts.store.database import Database
from plts.store.notices import Letter
from plts.trials.access import SYSTEM
from plts.trials.people import credentials
from plts.trials.people.access_log import open_access_log


class Mail(NamedTuple):
    to: str
    subject: str
    text: str


def write(database: Database, letter: Letter, site_url: str) -> Mail | None:
    """None if the person has since lost the access that it is about."""
    person, trial = database.ask(people.find_person, letter.person), letter.trial_id
    if person is None or person.suspended:
        return None
    held = {trial_id for trial_id, _ in database.ask(keys.live_keys, person.id)}
    if trial and trial not in held and not person.administrator:
        return None
    where = f"the trial {trial}" if trial else "plts"
    console = f"{site_url}/console/notices" + (f"?trial={trial}" if trial in held else "")
    if letter.kind == "notice":
        # Every kind reads alike, so that no one who handles the mail can tell them apart.
        text = f"There is a notice for you in {where}. Sign in to read it:\n\n{console}\n"
        return Mail(person.email, f"A notice in {where}", text)
    if letter.kind == "approval":
        text = (
            f"You are asked to review the draft of {where}, and to approve it if it follows the "
            f"protocol. It opens only then. Sign in to read the request:\n\n{console}\n"
        )
        return Mail(person.email, f"Please review and approve {where}", text)
    roles = _roles(database, person, trial)
    if letter.kind == "role" or (letter.kind == "invitation" and person.password):
        text = (
            f"You have a new role in {where}.\n\n{roles}"
            f"Sign in with your usual password:\n\n{console}\n"
        )
        return Mail(person.email, f"Your role in {where}", text)
    link = credentials.link_to(site_url, _new_link(database, person.id))
    if person.password:
        text = (
            f"To choose a new password, open this link within an hour. It works once.\n\n{link}\n\n"
            "If you did not ask for it, do nothing: your password stays as it is.\n"
        )
        return Mail(person.email, "A new password for plts", text)
    text = (
        f"You are invited to work in {where}.\n\n{roles}"
        f"To choose your password, open this link within three days. It works once.\n\n{link}\n"
    )
    return Mail(person.email, f"An invitation to {where}", text)


def _roles(database: Database, person: Person, trial: str | None) -> str:
    """A paragraph for the role in this trial or, with none, for each that the person has."""
    held: list[tuple[str | None, str, str | None]] = [
        (trial_id, "site staff" if key.role == "site" else key.role, key.site)
        for trial_id, key in database.ask(keys.live_keys, person.id)
        if trial in (None, trial_id)
    ]
    if person.administrator and not trial:
        held.insert(0, (None, "administrator", None))
    text = ""
    for trial_id, role, site in held:
        facts = {"Trial": trial_id or "every trial", "Role": role, "Site": site or "every site"}
        if by := database.ask(people.granted_by, person.id, trial_id):
            facts["Invited by"] = by
        # Each on one line, so that no name can pass for a line of ours.
        text += "".join(f"{name}: {' '.join(facts[name].split())}\n" for name in facts) + "\n"
    return text


def _new_link(database: Database, person_id: str) -> str:
    """Made only now, so that the database never holds one that works."""
    with open_access_log(database) as log:
        found = people.find_person(log.connection, person_id)
        assert found
        person, token = credentials.with_link(found, log.now)
        log.record("mail_link", SYSTEM.name, person)
    return token
