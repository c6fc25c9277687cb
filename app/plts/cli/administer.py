"""`plts trials`, `keys` and `sites`: the administrator's commands, for a running service."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option, Typer, echo

from plts.cli.options import DEFAULT_URL, AdminKey, AsJson, DataDir, Url, administrator_key
from plts.errors import InvalidInput
from plts.files.toml_reader import read_keys

if TYPE_CHECKING:
    from plts.client import Client
    from plts.contract.replies import Reply

trials = Typer(
    help="Create and list trials; pause, resume, close and lock them.", no_args_is_help=True
)
keys = Typer(help="Issue, list and revoke a trial's keys.", no_args_is_help=True)
sites = Typer(help="Register, list, pause and resume a trial's sites.", no_args_is_help=True)

# Spelt again, for the contract's own list would have `plts --help` load pydantic.
Role = Literal["site", "investigator", "pharmacist", "monitor", "statistician", "committee"]
Trial = Annotated[str, Argument(help="The trial's id.")]
Arms = Annotated[str | None, Option(help="Names between commas, control first.")]


def read_design(file: Path | None, arms: str | None) -> dict[str, Any]:
    """A design's fields, from `--design` and `--arms`. The latter replaces the file's arms."""
    fields = read_keys(file.read_bytes(), str(file)) if file else {}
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
    cells = [[str(row.model_dump(mode="json")[name] or "-") for name in columns] for row in rows]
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


def _add_transition(action: Literal["pause", "resume", "close", "lock"], summary: str) -> None:
    @trials.command(action, help=summary)
    def change_status(
        trial: Trial,
        reason: Annotated[str, Option(help="For the audit trail.")],
        url: Url = DEFAULT_URL,
        admin_key: AdminKey = None,
        data_dir: DataDir = None,
    ) -> None:
        with _client(url, admin_key, data_dir) as client:
            echo(f"Trial {trial} is {client.change_status(trial, action, reason=reason).status}.")


_add_transition("pause", "Stop allocating for now. Reports are still taken.")
_add_transition("resume", "Allocate again after a pause.")
_add_transition("close", "End recruitment for good. Reports are still taken.")
_add_transition("lock", "Freeze a closed trial's records for good.")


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


def _add_pause(action: str, summary: str) -> None:
    @sites.command(action, help=summary)
    def change_site(
        trial: Trial,
        name: str,
        reason: Annotated[str, Option(help="For the audit trail.")],
        url: Url = DEFAULT_URL,
        admin_key: AdminKey = None,
        data_dir: DataDir = None,
    ) -> None:
        with _client(url, admin_key, data_dir) as client:
            site = client.change_site(trial, name, reason=reason, paused=action == "pause")
        echo(f"The site {site.name} is {'paused' if site.paused else 'randomising'}.")


_add_pause("pause", "Stop one site randomising. Its reports and unblinding still work.")
_add_pause("resume", "Let a paused site randomise again.")
