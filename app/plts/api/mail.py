"""Sending the outbox by SMTP. Every worker does so, apart from any request."""

import hashlib
import logging
import smtplib
import ssl
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from email.message import EmailMessage
from email.utils import format_datetime, parseaddr
from urllib.parse import unquote, urlsplit

from plts.errors import Unavailable
from plts.settings import SMTP_PORTS, Settings
from plts.store import notices
from plts.store.database import Database
from plts.trials.people import letters

# As RFC 5321 allows: for each of the server's answers, and for that to the message's final dot.
_TIMEOUT_SECONDS, _DELIVERY_SECONDS = 300, 600
_LEASE = timedelta(minutes=15)
_SECONDS_TO_FINISH = 5
_LONGEST_DELAY_SECONDS, _REFUSED_DELAY_SECONDS = 120, 3600

log = logging.getLogger(__name__)


@contextmanager
def sending(database: Database, settings: Settings) -> Iterator[None]:
    """Send the outbox meanwhile, in a thread for which the worker's end does not wait long."""
    ending = threading.Event()

    def work() -> None:
        while not ending.wait(1):
            try:
                while not ending.is_set() and send_next(database, settings):
                    pass
            except Unavailable:
                pass  # the database has logged the cause
            except Exception:
                log.exception("A failure in sending mail, which will be tried again")

    sender = threading.Thread(target=work, name="plts-mail", daemon=True)
    sender.start()
    try:
        yield
    finally:
        ending.set()
        sender.join(_SECONDS_TO_FINISH)


def send_next(database: Database, settings: Settings) -> bool:
    """Whether one was due. One that fails is tried again, later each time, and never dropped."""
    if not (settings.smtp_url and settings.mail_from and settings.public_url):
        return False
    letter = database.ask(notices.take_letter, _LEASE)
    if letter is None:
        return False
    try:
        # First, so that no link is made while the server is down.
        with closing(_connect(settings.smtp_url.get_secret_value())) as server:
            if mail := letters.write(database, letter, settings.public_url):
                _send(server, _message(letter, mail, settings.mail_from))
            with suppress(OSError):
                server.quit()
    except OSError as error:
        failure, lasting = _failure(error)
        log.warning("A mail was not sent, and will be tried again: %s", failure)
        longest = _REFUSED_DELAY_SECONDS if lasting else _LONGEST_DELAY_SECONDS
        delay = timedelta(seconds=min(2 ** min(letter.attempts, 12), longest))
        database.ask(notices.put_off, letter, delay, failure)
    else:
        database.ask(notices.remove_letter, letter)
    return True


def _send(server: smtplib.SMTP, message: EmailMessage) -> None:
    """A server that is given up on here may deliver all the same, and each try would be a copy."""
    assert server.sock
    server.sock.settimeout(_DELIVERY_SECONDS)
    server.send_message(message)
    server.sock.settimeout(_TIMEOUT_SECONDS)


def _connect(smtp_url: str) -> smtplib.SMTP:
    url = urlsplit(smtp_url)
    host, port = url.hostname or "", url.port or SMTP_PORTS[url.scheme]
    server: smtplib.SMTP
    if url.scheme == "smtps":
        context = ssl.create_default_context()
        server = smtplib.SMTP_SSL(host, port, timeout=_TIMEOUT_SECONDS, context=context)
    else:
        server = smtplib.SMTP(host, port, timeout=_TIMEOUT_SECONDS)
    try:
        if url.scheme == "smtp+starttls":
            server.starttls(context=ssl.create_default_context())
        if url.username:
            server.login(unquote(url.username), unquote(url.password or ""))
    except BaseException:
        server.close()
        raise
    return server


def _message(letter: notices.Letter, mail: letters.Mail, sender: str) -> EmailMessage:
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = sender, mail.to, mail.subject
    message["Date"] = format_datetime(letter.created_at)
    # A mailbox can drop a second copy, but must keep one that has another link.
    own = hashlib.sha256(f"{letter.id}{mail.text}".encode()).hexdigest()[:32]
    message["Message-ID"] = f"<{own}@{parseaddr(sender)[1].partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    # Plain where it can be, which keeps a link on one line. Names may be in any script.
    message.set_content(mail.text, cte="7bit" if mail.text.isascii() else "quoted-printable")
    return message


def _failure(error: OSError) -> tuple[str, bool]:
    """The cause, without the server's own words, which may quote an address; and if it lasts."""
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        [(code, _)] = error.recipients.values()
        return f"the mail server refused the address ({code})", code >= 500
    if isinstance(error, smtplib.SMTPResponseException):
        return f"the mail server answered {error.smtp_code}", error.smtp_code >= 500
    if isinstance(error, ssl.SSLError | smtplib.SMTPNotSupportedError):
        return f"no safe connection could be made ({error})", False
    return f"the mail server did not answer ({type(error).__name__})", False
