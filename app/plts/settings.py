"""Every setting of the service, read from `PLTS_*` environment variables."""

import os
import re
import secrets
import tempfile
from email.utils import parseaddr
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from plts.errors import InvalidInput

# Nothing that could leave the site, or end a cookie's path or an attribute.
PATH_PREFIX = re.compile(r"(/(?!\.+(/|$))[A-Za-z0-9._~-]+)*")


SMTP_PORTS = {"smtp": 25, "smtps": 465, "smtp+starttls": 587}


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share").expanduser() / "plts"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PLTS_", env_ignore_empty=True, frozen=True)

    database_url: SecretStr | None = None
    data_dir: Path = Field(default_factory=_default_data_dir)
    admin_key: SecretStr | None = None
    metrics_key: SecretStr | None = None
    lossless_failover: bool = False
    lock_timeout_seconds: float = Field(5, ge=0.01, le=600)
    pool_size: int = Field(10, ge=2, le=500)
    failed_sign_ins_per_minute: int = Field(30, ge=1)
    session_minutes: float = Field(30, gt=0, le=720)
    trusted_proxies: str = "127.0.0.1,::1"
    public_url: str | None = None  # never ends with a slash
    smtp_url: SecretStr | None = None
    mail_from: str | None = None
    download_seconds: float = Field(600, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("admin_key", "metrics_key")
    @classmethod
    def _check_key(cls, key: SecretStr | None) -> SecretStr | None:
        if key and not all("!" <= char <= "~" for char in key.get_secret_value()):
            raise ValueError("must be printable ASCII without spaces, to travel in a header")
        return key

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url.strip().rstrip("/"))
        host = re.fullmatch(r"([\w.-]+|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?", parts.netloc, re.ASCII)
        plain = host and PATH_PREFIX.fullmatch(parts.path) and not (parts.query or parts.fragment)
        if parts.scheme not in ("http", "https") or not plain:
            raise ValueError("must look like https://HOST or https://HOST/PREFIX")
        return parts.geturl()

    @field_validator("smtp_url")
    @classmethod
    def _check_smtp_url(cls, url: SecretStr | None, earlier: ValidationInfo) -> SecretStr | None:
        if url is None:
            return None
        parts = urlsplit(url.get_secret_value())
        try:
            whole = parts.scheme in SMTP_PORTS and parts.hostname and parts.port != 0
        except ValueError:  # its own message would quote the address, and perhaps a password
            whole = False
        if not whole or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError(
                "must look like smtp://, smtps:// or smtp+starttls://USER:PASS@HOST:PORT"
            )
        if not unquote(f"{parts.username}{parts.password}").isascii():
            raise ValueError("must have a user and a password in ASCII")
        if not earlier.data.get("public_url"):
            raise ValueError("needs PLTS_PUBLIC_URL too, for the links in the mail")
        return url

    @field_validator("mail_from")
    @classmethod
    def _check_sender(cls, sender: str | None, earlier: ValidationInfo) -> str | None:
        if sender or earlier.data.get("smtp_url"):
            address = parseaddr(sender or "")[1]
            if not (
                re.fullmatch(r"[\w.+-]+@[\w.-]+", address, re.ASCII) and f"{sender}".isprintable()
            ):
                raise ValueError("must be the address that mail is sent from")
        return sender

    @property
    def admin_key_file(self) -> Path:
        return self.data_dir / "admin-key"

    def find_admin_key(self) -> str | None:
        """The administrator's key, from the environment or else the data directory."""
        if self.admin_key:
            return self.admin_key.get_secret_value()
        try:
            return self.admin_key_file.read_text().strip() or None
        except FileNotFoundError:
            return None

    def make_admin_key(self) -> str:
        """Write a new key that only its owner can read. Of two racing starts, the first wins."""
        self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=self.data_dir) as draft:
            draft.write(f"plts_admin_{secrets.token_urlsafe(32)}\n")
            draft.flush()
            os.fsync(draft.fileno())
            try:
                os.link(draft.name, self.admin_key_file)
            except FileExistsError:
                if self.find_admin_key() is None:
                    raise InvalidInput(f"{self.admin_key_file} is empty: delete it.") from None
        return self.admin_key_file.read_text().strip()


def load_settings(data_dir: Path | None = None) -> Settings:
    """The settings in force; `data_dir` is a command's `--data-dir`."""
    try:
        settings = Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidInput(f"PLTS_{str(first['loc'][0]).upper()}: {first['msg']}.") from None
    chosen = (data_dir or settings.data_dir).expanduser().resolve()
    return settings.model_copy(update={"data_dir": chosen})
