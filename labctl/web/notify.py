"""Sends alerts through apprise. An address holds passwords, so only its number and service are ever shown."""

import logging
import queue
import re
import sys
import threading
import time
from collections.abc import Sequence

import apprise

from labctl.errors import InputError
from labctl.web.alerts import Alert

MOST_ADDRESSES, MOST_WAITING = 20, 50
TEST_MESSAGE = Alert("labctl: a test message", "Alerts from labctl will reach you here.", urgent=False)


class _Address:
    """It has a thread of its own, so that a slow service delays no other."""

    def __init__(self, number: int, url: str) -> None:
        self._service = apprise.Apprise()
        try:
            usable = self._service.add(url)
        except Exception:  # a plug-in's own error may quote the address
            usable = False
        if not usable:
            raise InputError(
                f"alert address {number} has a form that labctl does not know; "
                "write it like ntfy://HOST/TOPIC "
                "or mailtos://USER:PASSWORD@DOMAIN. It is not shown here, because it may hold a password"
            )
        scheme = re.match(r"\w+(?=://)", url)
        self.name = f"address {number} ({scheme[0]})" if scheme else f"address {number}"
        self.waiting: queue.Queue[Alert | None] = queue.Queue(MOST_WAITING)
        #: Whether the last alert failed to go out.
        self.failed = False
        self.thread = threading.Thread(target=self._work, name="labctl alerts", daemon=True)

    def report(self, alert: Alert, sent: bool) -> None:
        self.failed = not sent
        outcome = "sent" if sent else "could NOT be sent"
        print(
            f"{time.strftime('%H:%M:%S')} {alert.title}: {outcome} to {self.name}",
            file=sys.stderr,
            flush=True,
        )

    def _work(self) -> None:
        while alert := self.waiting.get():
            kind = apprise.NotifyType.FAILURE if alert.urgent else apprise.NotifyType.INFO
            try:
                # Said to be plain text, it is escaped for the services that take HTML.
                sent = bool(self._service.notify(alert.body, alert.title, kind, apprise.NotifyFormat.TEXT))
            except Exception:
                sent = False
            self.report(alert, sent)


class Notifier:
    def __init__(self, urls: Sequence[str]) -> None:
        if len(urls) > MOST_ADDRESSES:
            raise InputError(f"there are {len(urls)} alert addresses; the limit is {MOST_ADDRESSES}")
        for library in ("apprise", "urllib3"):  # both write addresses into their logs
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        self._addresses = [_Address(number, url.strip()) for number, url in enumerate(urls, 1)]
        for address in self._addresses:
            address.thread.start()

    def send(self, alert: Alert) -> None:
        """Returns at once. An alert is not tried again, since a slow service may have taken it after all."""
        for address in self._addresses:
            try:
                address.waiting.put_nowait(alert)
            except queue.Full:
                address.report(alert, sent=False)

    def warnings(self) -> list[str]:
        return [
            f"an alert could not be sent to {address.name}" for address in self._addresses if address.failed
        ]

    def close(self, patience: float) -> None:
        """Wait at most this many seconds for what has not yet gone out."""
        deadline = time.monotonic() + patience
        for address in self._addresses:
            if not address.waiting.full():
                address.waiting.put(None)
        for address in self._addresses:
            address.thread.join(max(deadline - time.monotonic(), 0))
            address.failed |= address.thread.is_alive()
