"""Finding a Postgres that the operator installed, to run in place of the one that comes with plts.

A distribution's build gets that distribution's security updates. The packaged one stays for
machines that have none, since a data directory opens only under its own major version.
"""

import logging
import os
import subprocess
from pathlib import Path
from typing import Any

# Named, so that a later default still opens existing data.
POSTGRES_VERSION = 16
# Debian and Ubuntu keep the server's programs off the PATH.
DEBIAN_PROGRAMS = Path(f"/usr/lib/postgresql/{POSTGRES_VERSION}/bin")
_NEEDED = ("initdb", "pg_ctl", "pg_dump", "pg_restore")

log = logging.getLogger(__name__)


def installed_programs(identity: dict[str, Any]) -> Path | None:
    """The first directory with a whole Postgres of our version that `identity` can run."""
    for directory in (*map(Path, os.get_exec_path()), DEBIAN_PROGRAMS):
        if directory.is_absolute() and os.access(directory / "postgres", os.X_OK):
            programs = (directory / "postgres").resolve().parent
            if not all(os.access(programs / name, os.X_OK) for name in _NEEDED):
                continue
            if not (version := version_of(programs, identity)):
                log.info("The database's account cannot run the Postgres in %s", programs)
            elif f"(PostgreSQL) {POSTGRES_VERSION}." in version:
                return programs
    return None


def version_of(programs: Path, identity: dict[str, Any]) -> str:
    """What these programs call themselves, or nothing if `identity` cannot run them."""
    try:
        command = [str(programs / "initdb"), "--version"]
        done = subprocess.run(command, cwd="/", capture_output=True, **identity)
    except OSError:
        return ""
    return "" if done.returncode else os.fsdecode(done.stdout)
