"""Running use cases for the API and the console, off the event loop and fairly among trials."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakSet

from starlette.requests import HTTPConnection
from starlette.responses import StreamingResponse

from plts.api.downloads import Chunks, Download
from plts.api.gates import Gate, Threads
from plts.api.proxies import prefix
from plts.api.sign_in import KeyAuthenticator
from plts.errors import PltsError
from plts.refusals.requests import RequestRefusal
from plts.settings import Settings
from plts.store.database import Database
from plts.store.keys import note_uses
from plts.trials.access import Caller, key_holder
from plts.trials.people.accounts import Post

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
UseCase = Callable[Concatenate[Database, Caller, Arguments], Result]

# Requests beyond these wait on the event loop, holding no thread or connection that another
# trial could use. One write holds the trial's lock while the next waits ready in Postgres.
_AT_ONCE = {"write": 2, "read": 3, "import": 2, "urgent": 4, "download": 4}
_URGENT_THREADS = 64
_BRIEF_THREADS = 16
# Each may keep a whole export on the disk.
_DOWNLOADS_FOR_A_KEY = 20


class Service:
    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.database = database
        self.reserved = database.reserved()
        self._authenticator = KeyAuthenticator(settings)
        self._recent: dict[str, tuple[float, Call]] = {}
        self._readiness: asyncio.Future[None] | None = None
        self._downloads: defaultdict[Caller, WeakSet[Download]] = defaultdict(WeakSet)
        wait, pool = settings.lock_timeout_seconds, settings.pool_size
        self._brief = Threads("brief", _BRIEF_THREADS, wait)
        # A flood of sign-ins takes no thread from anything else.
        self._passwords = Threads("password", 2, wait)
        self._uses: dict[str, float] = {}
        ordinary = Threads("ordinary", 4 * pool, wait)
        self._threads = {
            "write": ordinary,
            "read": ordinary,
            # However many trials import and download, they leave some of each pool to the rest.
            "import": Threads("import", max(1, (pool - 1) // 2), wait),
            "download": Threads("download", pool // 2, wait),
            "urgent": Threads("urgent", _URGENT_THREADS, wait),
        }
        self._queues: dict[str, defaultdict[int | str, Gate]] = {
            queue: defaultdict(partial(Gate, size, wait, RequestRefusal.trial_busy))
            for queue, size in _AT_ONCE.items()
        }

    async def sign_in(
        self, key_hash: str, request: HTTPConnection, *, rechecked: bool = False
    ) -> "Call":
        """With `rechecked`, a key seen a moment ago is spared its query.

        That is for routes that always open a ledger, which asks again whether it is revoked.
        """
        seen, recent = self._recent.get(key_hash, (0, None))
        if rechecked and recent and time.monotonic() - seen < 1:
            return recent
        address = request.client.host if request.client else ""
        caller = self._authenticator.operator(key_hash, address)
        caller = caller or await self.in_thread(partial(key_holder, self.database, key_hash))
        if caller is None:
            raise self._authenticator.refusal(address)
        call = self.admit(caller)
        if caller.key_id:
            self._recent[key_hash] = (time.monotonic(), call)
        return call

    def admit(self, caller: Caller) -> "Call":
        """The use is stored later, so that it costs a request no write."""
        self._uses[caller.holder] = self._uses[caller.person or caller.holder] = time.time()
        return Call(self, caller)

    async def store_uses(self) -> None:
        uses, self._uses = self._uses, {}
        times = {holder: datetime.fromtimestamp(at, UTC) for holder, at in uses.items()}
        try:
            if times:
                await self.in_thread(partial(self.database.ask, note_uses, times))
        except PltsError:
            self._uses = uses | self._uses
            raise

    def post_for(self, request: HTTPConnection) -> Post:
        own = f"{request.url.scheme}://{request.url.netloc}{prefix()}"
        return Post(bool(self.settings.smtp_url), self.settings.public_url or own)

    async def in_password_thread(self, work: Callable[[], Result]) -> Result:
        return await self._passwords.run(work)

    async def in_thread(self, work: Callable[[], Result]) -> Result:
        """For brief work, such as finding a key: every request passes here, the urgent too."""
        return await self._brief.run(work)

    async def in_queue(self, queue: str, trial: int | str, work: Callable[[], Result]) -> Result:
        try:
            async with self._queues[queue][trial]:
                return await self._threads[queue].run(work)
        except PltsError as refusal:
            if refusal.code == RequestRefusal.trial_busy.name:
                # A commit that waits for a standby keeps the lock, and no repeat will get it.
                await self.in_thread(self.database.require_standby)
            raise

    async def require_ready(self) -> None:
        """Those who ask together share one answer, for asking takes no key."""
        if self._readiness is None or self._readiness.done():
            self._readiness = asyncio.ensure_future(self.in_thread(self.database.require_ready))
        await asyncio.shield(self._readiness)

    async def download(
        self, caller: Caller, filename: str, media_type: str, chunks: Chunks
    ) -> Download:
        under_way = self._downloads[caller]
        if sum(not one.ended for one in under_way) >= _DOWNLOADS_FOR_A_KEY:
            raise RequestRefusal.too_many_downloads(most=_DOWNLOADS_FOR_A_KEY)
        download = Download(filename, media_type, self.settings.download_seconds)
        under_way.add(download)
        await download.begin(chunks, partial(self.in_queue, "download", caller.trial))
        return download

    def close(self) -> None:
        for threads in {self._brief, self._passwords, *self._threads.values()}:
            threads.close()
        self.database.close()


def service_of(request: HTTPConnection) -> Service:
    service: Service = request.app.state.service
    return service


@dataclass(frozen=True, slots=True)
class Call:
    """A signed-in caller's way to the use cases, which check permissions themselves."""

    service: Service
    caller: Caller

    @property
    def write_queue(self) -> "Queue":
        """Queue with the trial's writes: for a use case that holds its lock throughout."""
        return Queue(self, "write")

    @property
    def read_queue(self) -> "Queue":
        """Do not wait for the sites' writes: for reads, and for an administrator's acts."""
        return Queue(self, "read")

    @property
    def import_queue(self) -> "Queue":
        """For imports, which may take minutes and so must fill no other queue."""
        return Queue(self, "import")

    @property
    def urgent_queue(self) -> "Queue":
        """For safety: unblinding, pausing and revoking queue behind nothing else."""
        return Queue(self, "urgent")

    async def download(
        self,
        filename: str,
        media_type: str,
        use_case: UseCase[Arguments, Chunks],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> StreamingResponse:
        """Stream a file. A refusal keeps its status, and a slow client holds no connection."""
        chunks = use_case(self.service.database, self.caller, *args, **kwargs)
        return await self.service.download(self.caller, filename, media_type, chunks)


@dataclass(frozen=True, slots=True)
class Queue:
    """Runs a use case for a caller, in one of their trial's queues."""

    call: Call
    name: str

    async def __call__(
        self,
        use_case: UseCase[Arguments, Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        service, caller = self.call.service, self.call.caller
        urgent = self.name == "urgent"
        database = service.reserved if urgent else service.database
        trial: int | str = caller.trial
        # The administrator belongs to no trial, and names one first. Each has its own queue.
        if urgent and not trial and args and isinstance(args[0], str):
            trial = args[0]
        work = partial(use_case, database, caller, *args, **kwargs)
        return await service.in_queue(self.name, trial, work)
