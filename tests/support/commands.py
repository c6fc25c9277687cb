"""Running the `plts` command as a user does."""

import os
import subprocess
import sys


def plts(*arguments, exits=0, **settings):
    """The finished process. Keyword arguments are environment variables."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PLTS_")}
    done = subprocess.run(
        [sys.executable, "-m", "plts", *map(str, arguments)],
        env=inherited | {name: str(value) for name, value in settings.items()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
        check=False,
    )
    assert done.returncode == exits, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done
