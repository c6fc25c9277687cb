"""Mail goes only to a server whose certificate is trusted, and once to one that is slow."""

import re
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from aiosmtpd.smtp import AuthResult
from sqlalchemy import text

from plts.api import mail
from plts.api.mail import send_next
from plts.contract.people import NewPerson
from plts.settings import Settings
from plts.store.database import Database
from plts.store.migrate import migrate
from plts.trials.access import ADMINISTRATOR
from plts.trials.people import accounts, sign_in
from tests.support.mail import Mailbox
from tests.support.waiting import until

SELF_SIGNED = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out "
    "certificate -subj /CN=mail -addext subjectAltName=IP:127.0.0.1"
)


@pytest.mark.filterwarnings("ignore:.*login_data")
@pytest.mark.parametrize("scheme", ["smtps", "smtp+starttls"])
def test_mail_waits_until_the_certificate_is_trusted(scheme, new_database, tmp_path, monkeypatch):
    subprocess.run(SELF_SIGNED.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    mailbox, logins = Mailbox(), []
    mailbox.start(
        **{"ssl_context" if scheme == "smtps" else "tls_context": context},
        auth_require_tls=scheme != "smtps",
        authenticator=lambda *given: logins.append(tuple(given[-1])) or AuthResult(success=True),
    )
    settings = Settings(
        public_url="https://trials.example.org",
        smtp_url=f"{scheme}://office:p%40ss@127.0.0.1:{mailbox.port}",
        mail_from="plts@example.org",
    )
    try:
        with closing(Database(new_database())) as database:
            migrate(database)
            person = NewPerson(email="office@example.org", name="The office")
            accounts.invite_administrator(database, ADMINISTRATOR, person, accounts.Post(True, ""))
            assert send_next(database, settings)
            [account] = accounts.read_access(database, ADMINISTRATOR).people
            assert "no safe connection" in account.mail_failure
            assert (mailbox.received, logins) == ([], [])

            monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate"))
            with database.transaction() as connection:
                connection.execute(text("UPDATE outbox SET due_at = created_at"))
            assert send_next(database, settings)
    finally:
        mailbox.stop()
    assert ([one["To"] for one in mailbox.received], logins) == (
        [person.email],
        [(b"office", b"p@ss")],
    )


@pytest.fixture
def invited(new_database):
    """A database in which one invitation waits, a mailbox, and the settings that join them."""
    mailbox = Mailbox()
    mailbox.start()
    settings = Settings(
        public_url="https://trials.example.org",
        smtp_url=f"smtp://127.0.0.1:{mailbox.port}",
        mail_from="plts@example.org",
    )
    with closing(Database(new_database())) as database:
        migrate(database)
        person = NewPerson(email="office@example.org", name="The office")
        accounts.invite_administrator(database, ADMINISTRATOR, person, accounts.Post(True, ""))
        yield database, mailbox, settings
    mailbox.stop()


def send_to_slow_server(database, mailbox, settings):
    with ThreadPoolExecutor(1) as sender:
        with mailbox.stalled():
            sent = sender.submit(send_next, database, settings)
            until(lambda: mailbox.unanswered)
            time.sleep(1.5)
        assert sent.result()
    with database.transaction() as connection:
        return connection.execute(text("UPDATE outbox SET due_at = created_at")).rowcount


def test_a_server_may_take_longer_over_the_message_than_over_any_other_answer(invited, monkeypatch):
    monkeypatch.setattr(mail, "_TIMEOUT_SECONDS", 1)
    assert send_to_slow_server(*invited) == 0
    assert len(invited[1].received) == 1


def test_a_copy_with_another_link_has_another_message_id(invited, monkeypatch):
    database, mailbox, settings = invited
    send = mail._send

    def lose_the_answer(server, message):
        send(server, message)
        raise TimeoutError

    monkeypatch.setattr(mail, "_send", lose_the_answer)
    assert send_next(database, settings)
    monkeypatch.undo()
    with database.transaction() as connection:
        connection.execute(text("UPDATE outbox SET due_at = created_at"))
    assert send_next(database, settings)
    assert len({one["Message-ID"] for one in mailbox.received}) == 2
    for one in mailbox.received:
        token = re.search(r"token=(\S+)", one.get_content())[1]
        assert sign_in.holder_of(database, token).email == "office@example.org"
