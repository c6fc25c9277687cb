"""A file is read from the database at the database's pace, and sent at the client's."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from contextlib import closing
from tempfile import SpooledTemporaryFile

from starlette.requests import ClientDisconnect
from starlette.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from plts.refusals.requests import RequestRefusal

Chunks = Generator[bytes, None, None]

_IN_MEMORY_BYTES = 2**22
_PIECE_BYTES = 2**18

log = logging.getLogger(__name__)


class Download(StreamingResponse):
    """What the client has yet to take waits in a nameless file, not in an open snapshot.

    `seconds` limits both the reading and each pause of the client's.
    """

    def __init__(self, filename: str, media_type: str, seconds: float) -> None:
        headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
        super().__init__(self._pieces(), 200, headers, media_type)
        self._seconds = seconds
        self._spool = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._spool_lock = threading.Lock()
        self._loop = asyncio.get_running_loop()
        self._more = asyncio.Event()

    async def begin(
        self, chunks: Chunks, run: Callable[[Callable[[], None]], Awaitable[None]]
    ) -> None:
        """The first chunk precedes the reply, so a refusal keeps its status."""
        self._reading = asyncio.ensure_future(run(lambda: self._read(chunks)))
        self._reading.add_done_callback(self._note_end)
        await self._more.wait()
        if self._reading.done() and (error := self._reading.exception()):
            self._spool.close()
            raise error

    @property
    def ended(self) -> bool:
        return self._spool.closed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            try:
                async with asyncio.timeout(self._seconds):
                    await send(message)
            except TimeoutError:
                log.warning("A download was dropped: it paused for PLTS_DOWNLOAD_SECONDS")
                raise ClientDisconnect from None

        try:
            await super().__call__(scope, receive, send_in_time)
        finally:
            with self._spool_lock:
                self._spool.close()

    def _note_end(self, reading: "asyncio.Future[None]") -> None:
        # If the client has gone and no one asks for an error, asyncio logs its text.
        if not reading.cancelled():
            reading.exception()
        self._more.set()

    def _read(self, chunks: Chunks) -> None:
        deadline = time.monotonic() + self._seconds
        with closing(chunks):
            for chunk in chunks:
                if time.monotonic() > deadline:
                    log.warning("A download was dropped: it took PLTS_DOWNLOAD_SECONDS to read")
                    raise RequestRefusal.service_busy()
                with self._spool_lock:
                    if self._spool.closed:
                        return
                    self._spool.seek(0, os.SEEK_END)
                    self._spool.write(chunk)
                self._loop.call_soon_threadsafe(self._more.set)

    async def _pieces(self) -> AsyncIterator[bytes]:
        sent = 0
        while True:
            self._more.clear()
            finished = self._reading.done()
            with self._spool_lock:
                self._spool.seek(sent)
                piece = self._spool.read(_PIECE_BYTES)
            if piece:
                sent += len(piece)
                yield piece
            elif finished:
                self._reading.result()
                return
            else:
                await self._more.wait()
