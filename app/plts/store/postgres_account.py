"""Running the embedded Postgres from root, which Postgres itself refuses to run as.

No directory above the data or the install is opened to its account. Its programs start inside the
data and name that as their working directory, and run from a copy if the install is out of reach.
"""

import fcntl
import os
import pwd
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from plts.errors import Conflict, Unavailable
from plts.store.postgres_programs import version_of

ACCOUNT = "pgserver"
# The kernel follows this link without a look at the directories above its target.
WORKING_DIRECTORY = Path("/proc/self/cwd")


def is_root() -> bool:
    return os.geteuid() == 0


def identity() -> dict[str, Any]:
    """Who runs Postgres's programs, as arguments of `subprocess.run`."""
    if not is_root():
        return {}
    user = pwd.getpwnam(ACCOUNT)
    # The user alone would keep root's groups.
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}


def require_own(data_dir: Path) -> None:
    """Root leaves another user's data alone, for any file that it made there would stop them."""
    if not is_root():
        return
    pgdata = data_dir / "postgres"
    judged = pgdata if pgdata.exists() else data_dir
    if not judged.exists() or (uid := judged.stat().st_uid) == 0:
        return
    owner = f"#{uid}"
    with suppress(KeyError):
        owner = pwd.getpwuid(uid).pw_name
    if owner != ACCOUNT:
        raise Conflict(
            f"{data_dir} belongs to the user {owner}, and root would take it over. Nothing was "
            f"changed. Run the command as that user: sudo -u '{owner}' plts ..."
        )


class Account:
    """The database's own account. `copy` is where its programs go if it cannot reach them."""

    def __init__(self, installed: Path, copy: Path) -> None:
        self._user = pwd.getpwnam(ACCOUNT)
        self._installed, self._copy = installed, copy
        self._programs: Path | None = None
        self._held = ExitStack()

    def give(self, directory: Path) -> None:
        os.chown(directory, self._user.pw_uid, self._user.pw_gid)

    def programs(self) -> Path:
        if self._programs is None or not self._programs.exists():
            reachable = self._runs(self._installed)
            self._programs = self._installed if reachable else self._copied()
        return self._programs

    def release(self) -> None:
        self._held.close()

    def remove_copy(self) -> None:
        with suppress(FileNotFoundError):
            if self._copy.lstat().st_uid == 0:
                shutil.rmtree(self._copy, ignore_errors=True)

    def _runs(self, programs: Path) -> bool:
        return bool(version_of(programs, identity()))

    def _copied(self) -> Path:
        self._copy.mkdir(mode=0o700, exist_ok=True)
        found = self._copy.lstat()
        if found.st_uid != 0 or found.st_mode & 0o022:
            raise Unavailable(f"{self._copy} is not root's alone: remove it.")
        # systemd's cleaner of /tmp passes over a directory that is locked.
        lock = os.open(self._copy, os.O_RDONLY)
        self._held.callback(os.close, lock)
        fcntl.flock(lock, fcntl.LOCK_SH)
        # The programs find their libraries by relative paths, so the layout is kept.
        postgres = self._installed.parent
        package, site = postgres.parent, postgres.parents[1]
        programs = self._copy / self._installed.relative_to(site)
        if not self._runs(programs):
            self._copy.chmod(0o700)
            for part in (postgres, package.with_suffix(".libs")):
                if part.exists():
                    target = self._copy / part.relative_to(site)
                    shutil.rmtree(target, ignore_errors=True)
                    shutil.copytree(part, target, ignore=shutil.ignore_patterns("include"))
            # The top comes last, so that a copy cut short never seems to work.
            for path in (*self._copy.rglob("*"), self._copy):
                os.chown(path, 0, self._user.pw_gid)
                path.chmod(0o750)
        if not self._runs(programs):
            raise Unavailable(
                f"The account {ACCOUNT} can run Postgres neither from {self._installed} nor from "
                f"{self._copy}. Install plts under /opt, or run it as an ordinary user."
            )
        return programs
