"""Addresses, and each role's menu."""

from urllib.parse import urlencode

from plts.api.proxies import prefix
from plts.trials.access import Caller
from plts.trials.results.committee_reports import Heading

_LABELS = {
    "/enrol": "Enrol",
    "/participant/infection": "Report infection",
    "/suspected": "Suspected cases",
    "/participants": "Participants",
    "/participant/unblind": "Unblind",
    "/codes": "Look up a code",
    "/results": "Results",
    "/progress": "Progress",
    "/design": "Design",
    "/audit": "Audit trail",
    "/crossovers": "Crossovers due",
    "/doses": "Doses due",
    "/holds": "Holds",
    "/safety": "Safety",
    "/deviations": "Deviations",
    "/sites": "Sites",
    "/files": "Files",
    "/trials": "Trials",
    "/new-trial": "New trial",
    "/people": "People",
    "/access-log": "Access log",
    "/review": "Review",
    "/choose": "Your trials",
    "/notices": "Notices",
}
_AT_A_SITE = (
    "/enrol /participant/infection /suspected /doses /participants /crossovers /holds "
    "/participant/unblind"
)
_MENUS = {
    "site": f"{_AT_A_SITE} /files /notices",
    "investigator": f"{_AT_A_SITE} /files /notices",
    "pharmacist": "/codes /doses /holds /participants /enrol /files /notices",
    "monitor": "/progress /participants /suspected /crossovers /deviations /holds /audit /files "
    "/notices",
    "statistician": "/review /results /safety /holds /progress /design /sites /participants "
    "/suspected /crossovers /deviations /enrol /audit /files /notices",
    "committee": "/results /safety /holds /progress /design /notices",
    "administrator": "/trials /new-trial /people /access-log /notices",
    "person": "/choose",
}
_ONLY_WHEN_BLINDED = ("/codes", "/participant/unblind")


def link(path: str, **query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value not in (None, "")})
    return f"{prefix()}/console{path}{'?' if given else ''}{given}"


def menu(caller: Caller, trial: Heading | None, unread: int) -> dict[str, str]:
    """Each page's path and label. The first is the role's main page."""
    hidden = [] if trial and trial.blinded else [*_ONLY_WHEN_BLINDED]
    if not (trial and trial.crossover_open):
        hidden.append("/crossovers")
    if not (trial and trial.status == "draft"):
        hidden.append("/review")
    labels = _LABELS | {"/notices": f"Notices ({unread} new)"} if unread else _LABELS
    return {path: labels[path] for path in _MENUS[caller.role].split() if path not in hidden}
