"""`plts trials`, `keys`, `sites` and `holds`: the administrator's commands."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option, Typer, echo

from plts.cli.options import DEFAULT_URL, AdminKey, AsJson, DataDir, Url, administrator_key
from plts.errors import InvalidInput
from plts.files.toml_reader import read_keys

if TYPE_CHECKING:
    from plts.client import Client
    from plts.contract.replies import Reply, TrialSummary

trials = Typer(
    help="Create and list trials; pause, resume, close and lock them.", no_args_is_help=True
)
keys = Typer(help="Issue, list and revoke a trial's keys.", no_args_is_help=True)
sites = Typer(help="Register, list, pause and resume a trial's sites.", no_args_is_help=True)
holds = Typer(
    help="Stop dosing at a site or in a whole trial, and allow it again.", no_args_is_help=True
)

# Spelt again, for the contract's own list would have `plts --help` load pydantic.
Role = Literal["site", "investigator", "pharmacist", "monitor", "statistician", "committee"]
Trial = Annotated[str, Argument(help="The trial's id.")]
Reason = Annotated[str, Option(help="For the audit trail.")]
HoldDosing = Annotated[bool, Option("--hold-dosing", help="Place a hold too: no dose is given.")]
Arms = Annotated[str | None, Option(help="Names between commas, control first.")]


def read_design(file: Path | None, arms: str | None) -> dict[str, Any]:
    """A design's fields, from `--design` and `--arms`. The latter replaces the file's arms."""
    from plts.contract.validation import refuse_scenario

    if file == Path("recommended") and not file.is_file():
        from plts.design import RECOMMENDED

        fields = dict(RECOMMENDED)
    else:
        fields = read_keys(file.read_bytes(), str(file)) if file else {}
    refuse_scenario(fields)
    if arms is not None:
        fields["arms"] = [arm.strip() for arm in arms.split(",")]
    if "arms" not in fields:
        raise InvalidInput("Name the arms, control first: --arms placebo,vaccine_a,vaccine_b")
    return fields


def _client(url: str, admin_key: str | None, data_dir: Path | None) -> "Client":
    from plts.client import Client

    return Client(url, administrator_key(admin_key, data_dir), retry_seconds=5)


def _show(rows: Sequence["Reply"], columns: Sequence[str], as_json: bool) -> None:
    from pydantic_core import to_json

    if as_json:
        return echo(to_json(rows).decode())
    cells = [
        [str(row.model_dump(mode="json").get(name) or "-") for name in columns] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(columns, *cells, strict=True)]
    for line in (columns, *cells):
        echo("  ".join(map(str.ljust, line, widths)).rstrip())


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        echo(f"Warning: {message}", err=True)


@trials.command("create")
def create_trial(
    trial: Trial,
    arms: Arms = None,
    design: Annotated[Path | None, Option(help="A TOML file of design fields.")] = None,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Create a trial."""
    fields = read_design(design, arms)
    with _client(url, admin_key, data_dir) as client:
        response = client.request("POST", "/trials", {**fields, "id": trial})
    made = response.json()
    if response.status_code == 200:
        echo(f"Trial {trial} exists already, with this design. Nothing was changed.", err=True)
    echo(f"Trial {trial} is {made['status']}. The hash of its secret: {made['secret_hash']}")
    _warn(one["message"] for one in made.get("warnings", ()))


@trials.command("list")
def list_trials(
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """List the trials."""
    with _client(url, admin_key, data_dir) as client:
        _show(
            client.trials(drafts=True), ("id", "status", "blinded", "clock", "created_at"), as_json
        )


def _add_transition(action: Literal["resume", "close", "lock"], summary: str) -> None:
    @trials.command(action, help=summary)
    def change_status(
        trial: Trial,
        reason: Reason,
        url: Url = DEFAULT_URL,
        admin_key: AdminKey = None,
        data_dir: DataDir = None,
    ) -> None:
        with _client(url, admin_key, data_dir) as client:
            _tell_status(client.change_status(trial, action, reason=reason))


@trials.command("pause")
def pause_trial(
    trial: Trial,
    reason: Reason,
    hold_dosing: HoldDosing = False,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Stop allocating for now. Reports are still taken."""
    with _client(url, admin_key, data_dir) as client:
        _tell_status(
            client.change_status(trial, "pause", reason=reason, hold_dosing=hold_dosing or None)
        )


def _tell_status(trial: "TrialSummary") -> None:
    echo(f"Trial {trial.id} is {trial.status}.")
    _warn(one.message for one in trial.warnings)


_add_transition("resume", "Allocate again after a pause.")
_add_transition("close", "End recruitment for good. Reports are still taken.")
_add_transition("lock", "Freeze a closed trial's records. Only its statistician can unlock it.")


@keys.command("issue")
def issue_key(
    trial: Trial,
    name: Annotated[str, Option(help="Who holds the key, for the audit trail.")],
    role: Annotated[Role, Option()],
    site: Annotated[str | None, Option(help="For site, investigator and pharmacist.")] = None,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Issue a key and print it, this once."""
    with _client(url, admin_key, data_dir) as client:
        echo(client.issue_key(trial, name, role, site=site).key)


@keys.command("list")
def list_keys(
    trial: Trial,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """List a trial's keys, without their secrets."""
    with _client(url, admin_key, data_dir) as client:
        _show(client.keys(trial), ("id", "name", "role", "site", "revoked_at"), as_json)


@keys.command("revoke")
def revoke_key(
    trial: Trial,
    key_id: Annotated[str, Argument(help="From `plts keys list`.")],
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Revoke a key, at once and for good."""
    with _client(url, admin_key, data_dir) as client:
        echo(f"Revoked the key of {client.revoke_key(trial, key_id).name}.")


@sites.command("register")
def register_site(
    trial: Trial,
    name: Annotated[str, Argument(help="Spelt as in its keys.")],
    timezone: Annotated[str | None, Option(help="Such as Pacific/Auckland.")] = None,
    cap: Annotated[int | None, Option(help="The most people that it randomises.")] = None,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Register a site. From the first, the trial refuses other names."""
    with _client(url, admin_key, data_dir) as client:
        site = client.register_site(trial, name, timezone=timezone, cap=cap)
    echo(f"The site {site.name} is registered, in the time zone {site.timezone}.")
    _warn(one.message for one in site.warnings)


@sites.command("list")
def list_sites(
    trial: Trial,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """List a trial's sites."""
    with _client(url, admin_key, data_dir) as client:
        _show(client.sites(trial), ("name", "timezone", "cap", "paused", "registered"), as_json)


@sites.command("pause")
def pause_site(
    trial: Trial,
    name: str,
    reason: Reason,
    hold_dosing: HoldDosing = False,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Stop one site randomising. Its reports and unblinding still work."""
    hold = {"hold_dosing": True} if hold_dosing else {}
    with _client(url, admin_key, data_dir) as client:
        site = client.change_site(trial, name, reason=reason, paused=True, **hold)
    echo(f"The site {site.name} is paused.")
    _warn(one.message for one in site.warnings)


@sites.command("resume")
def resume_site(
    trial: Trial,
    name: str,
    reason: Reason,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Let a paused site randomise again."""
    with _client(url, admin_key, data_dir) as client:
        site = client.change_site(trial, name, reason=reason, paused=False)
    echo(f"The site {site.name} is randomising.")
    _warn(one.message for one in site.warnings)


@holds.command("place")
def place_hold(
    trial: Trial,
    reason: Reason,
    site: Annotated[str | None, Option(help="Left out, the whole trial is held.")] = None,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Stop all dosing and randomisation, until the hold is lifted."""
    with _client(url, admin_key, data_dir) as client:
        hold = client.place_hold(
            trial=trial, reason=reason, **({} if site is None else {"site": site})
        )
    echo(f"The {hold.scope} is on hold. The hold's id is {hold.id}.")


@holds.command("lift")
def lift_hold(
    trial: Trial,
    hold_id: Annotated[str, Argument(help="From `plts holds list`.")],
    reason: Reason,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
) -> None:
    """Lift a hold that an administrator placed."""
    with _client(url, admin_key, data_dir) as client:
        hold = client.lift_hold(hold_id, trial=trial, reason=reason)
    echo(f"This hold on the {hold.scope} is lifted.")
    _warn(one.message for one in hold.warnings)


@holds.command("list")
def list_holds(
    trial: Trial,
    url: Url = DEFAULT_URL,
    admin_key: AdminKey = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """List the holds on a trial and on its sites."""
    with _client(url, admin_key, data_dir) as client:
        _show(client.holds(trial=trial), ("id", "scope", "site", "placed_at", "lifted_at"), as_json)
