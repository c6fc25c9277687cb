"""Timed calls of GET /allocate, from a client light enough not to hide the service's cost."""

import asyncio
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

_LENGTH = re.compile(rb"content-length: (\d+)")


@dataclass
class Timings:
    seconds: float = 0
    latencies: list[float] = field(default_factory=list)

    @property
    def per_second(self) -> float:
        return len(self.latencies) / self.seconds

    def milliseconds(self, percentile: float) -> float:
        return 1000 * float(np.percentile(self.latencies, percentile))

    def allocate(self, urls: Sequence[str], key: str, ids: Sequence[str]) -> None:
        """Add one call for each ID, over one connection for each of these loopback URLs."""

        async def together() -> None:
            waiting = iter(ids)
            await asyncio.gather(*(self._client(url, key, waiting) for url in urls))

        started = time.perf_counter()
        asyncio.run(asyncio.wait_for(together(), 300))
        self.seconds += time.perf_counter() - started

    async def _client(self, url: str, key: str, ids: Iterator[str]) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
        headers = f"Host: localhost\r\nAuthorization: Bearer {key}\r\n\r\n"
        for who in ids:
            started = time.perf_counter()
            writer.write(f"GET /allocate?participant_id={who} HTTP/1.1\r\n{headers}".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(_LENGTH.findall(head)[0]))
            self.latencies.append(time.perf_counter() - started)
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(body.decode())
        writer.close()
