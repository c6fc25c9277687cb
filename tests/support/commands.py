"""Running the `plts` command as a user does."""

import subprocess
import sys

from plts.cli.child import environment_with


def plts(*arguments, exits=0, **settings):
    """The finished process. Keyword arguments are environment variables."""
    done = subprocess.run(
        [sys.executable, "-m", "plts", *map(str, arguments)],
        env=environment_with({name: str(value) for name, value in settings.items()}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
        check=False,
    )
    assert done.returncode == exits, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done
