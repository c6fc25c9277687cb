"""A service run as a child process, for the demo, the tests and the benchmarks."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from plts.errors import Unavailable

_START_SECONDS = 120


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
    return port


def environment_with(settings: Mapping[str, str]) -> dict[str, str]:
    """This process's environment, with these settings in place of its own `PLTS_*` ones."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PLTS_")}
    return inherited | dict(settings)


@dataclass(frozen=True)
class ChildService:
    process: "subprocess.Popen[bytes]"
    url: str
    log: Path

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        with httpx.Client(trust_env=False) as http:
            while self.process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if http.get(f"{self.url}/readyz").is_success:
                        return
                time.sleep(0.1)
        raise Unavailable(f"The service did not start:\n{self.log.read_text()[-2000:]}")


@contextmanager
def child_service(
    settings: Mapping[str, str], log: Path, *, port: int | None = None, options: Sequence[str] = ()
) -> Iterator[ChildService]:
    """Start `plts serve` on loopback with these `PLTS_*` settings and none of the caller's own."""
    port = port or free_port()
    with log.open("ab") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "plts", "serve", "--port", str(port), *options],
            env=environment_with(settings),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        yield ChildService(process, f"http://127.0.0.1:{port}", log)
    finally:
        process.terminate()
        process.wait()
