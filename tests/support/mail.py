"""A real SMTP server on loopback, which can be stopped, started and stalled."""

import asyncio
import re
import socket
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller

from tests.support.waiting import until


class Mailbox:
    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.received, self._server = [], None
        self.unanswered = 0  # mails whose senders are waiting
        self._answering = threading.Event()
        self._answering.set()

    def start(self, **options):
        self._server = Controller(self, "127.0.0.1", self.port, ready_timeout=30, **options)
        self._server.start()

    def stop(self):
        if server := self._server:
            self._server = None
            server.stop()

    @contextmanager
    def stalled(self):
        """Keep each sender waiting until the block ends."""
        self._answering.clear()
        try:
            yield
        finally:
            self._answering.set()

    async def handle_DATA(self, _server, _session, envelope):
        self.unanswered += 1
        try:
            await asyncio.to_thread(self._answering.wait)
        finally:
            self.unanswered -= 1
        self.received.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    def to(self, address, subject=""):
        return [one for one in self.received if one["To"] == address and subject in one["Subject"]]

    def link(self, address, subject, count=1):
        """That in the latest such mail, once there are so many."""
        until(lambda: len(self.to(address, subject)) >= count)
        return re.search(r"http\S+", self.to(address, subject)[-1].get_content())[0]
