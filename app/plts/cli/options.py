"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from plts.errors import NotFound

DEFAULT_URL = "http://127.0.0.1:8000"

DataDir = Annotated[
    Path | None,
    Option(help="Holds the embedded database and the administrator's key.", envvar="PLTS_DATA_DIR"),
]
Url = Annotated[str, Option(help="The running service.", envvar="PLTS_URL")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
AdminKey = Annotated[
    str | None,
    Option(help="By default, the one in the data directory.", envvar="PLTS_ADMIN_KEY"),
]


def administrator_key(given: str | None, data_dir: Path | None) -> str:
    from plts.settings import load_settings

    settings = load_settings(data_dir)
    key = given or settings.find_admin_key()
    if key is None:
        raise NotFound(
            f"{settings.data_dir} holds no administrator's key. Set PLTS_ADMIN_KEY, or give the "
            "--data-dir that `plts serve` uses."
        )
    return key
