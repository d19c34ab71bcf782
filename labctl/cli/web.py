"""`labctl web`."""

import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labctl.cli import options
from labctl.errors import InputError
from labctl.files import read_text
from labctl.record.database import run_folder
from labctl.web import NOTIFY_VARIABLE

USUAL_PORT = 8642
#: Seconds: that the test message may take; that alerts may take at the exit; that it outlives its window.
TEST_PATIENCE, EXIT_PATIENCE, LINGER = 30.0, 5.0, 2.0


def _alert_addresses(given: list[str], file: Path | None) -> list[str]:
    lines = os.environ.get(NOTIFY_VARIABLE, "").splitlines()
    if file is not None:
        if "://" in str(file) or ":/" in str(file)[2:]:
            raise InputError("--notify-file takes a file of addresses; for one address, use --notify")
        lines += read_text(file).splitlines()
    listed = [line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")]
    if file is not None and not listed:
        raise InputError(f"{file}: holds no address; write one on each line")
    return list(dict.fromkeys([*given, *listed]))


def _send_test_message(addresses: list[str], as_json: bool) -> None:
    from labctl.web.notify import TEST_MESSAGE, Notifier

    if not addresses:
        raise InputError("--test-alert needs an address; give --notify URL, or --notify-file FILE")
    notifier = Notifier(addresses)
    notifier.send(TEST_MESSAGE)
    notifier.close(TEST_PATIENCE)
    if failures := notifier.warnings():
        raise InputError(f"{'; '.join(failures)}; check the address and this computer's network")
    if as_json:
        options.print_json({"sent": len(addresses)})
    else:
        print("The test message was sent. Check that it has arrived.")


def _announce(urls: list[str], loopback: bool, alerts: int) -> None:
    import segno

    with suppress(UnicodeError):
        # Half blocks make the code square. A console that lacks them gets coloured spaces.
        compact = "utf" in (sys.stdout.encoding or "").lower()
        segno.make(urls[0], micro=False).terminal(sys.stdout, border=2, compact=compact)
    print("\n".join(urls))
    if loopback:
        print("Only this computer can open it. For a phone, add --host 0.0.0.0.")
    else:
        print("Anyone on the network who has this address can watch. Nobody can control the test from it.")
    print(
        f"Alerts go to {alerts} address{'es' if alerts > 1 else ''}."
        if alerts
        else "No alerts are sent. To get them, add --notify URL."
    )
    print("Ctrl-C closes the page. The test continues.", flush=True)


def _end_with_parent(end: Callable[[], None]) -> None:
    """A little later, since a lost window holds the test, and that is worth an alert."""
    with suppress(OSError):
        while os.read(0, 1024):
            pass
    time.sleep(LINGER)
    end()


def web_command(
    run: Annotated[Path | None, Argument(metavar="RUN", help="The folder of a run.")] = None,
    host: Annotated[
        str,
        Option(
            metavar="H", help="The address to listen on. With 0.0.0.0, a phone on your network can connect."
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        Option(
            metavar="N", min=0, max=65535, help=f"The port. 0 chooses a free one. [default: {USUAL_PORT}]"
        ),
    ] = None,
    notify: Annotated[
        list[str] | None,
        Option(metavar="URL", help="Send alerts to this address, such as ntfy://HOST/TOPIC."),
    ] = None,
    notify_file: Annotated[
        Path | None, Option(metavar="FILE", help="A file of alert addresses, one on each line.")
    ] = None,
    test_alert: Annotated[bool, Option("--test-alert", help="Send a test alert, and then exit.")] = False,
    x: options.X = None,
    y: options.Y = None,
    units: options.Units = None,
    as_json: Annotated[bool, Option("--json", help="Print the page's address as one line of JSON.")] = False,
    with_parent: Annotated[bool, Option("--with-parent", hidden=True)] = False,
) -> None:
    """Watch a run from a phone or another computer, and get alerts.

    It serves a web page and prints its address. Nobody can control the test from the page.
    """
    addresses = _alert_addresses(notify or [], notify_file)
    if test_alert:
        return _send_test_message(addresses, as_json)
    if run is None:
        raise InputError("name the run to watch, as in: labctl web RUN")
    folder = run_folder(run)
    if sys.platform != "win32":
        os.nice(5)  # the engine comes first
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # it needs no more, and they spin as they start

    from labctl.web.feed import PageFeed

    with ExitStack() as stack:
        feed = stack.enter_context(closing(PageFeed(folder, x, y, options.system(units))))
        feed.start()  # a long record loads while the server does

        from labctl.web.addresses import page_urls
        from labctl.web.server import build_server, is_loopback, listen
        from labctl.web.site import build_site

        warnings: Callable[[], list[str]] = list
        if addresses:
            from labctl.web.alerts import AlertWatcher
            from labctl.web.notify import Notifier

            notifier = Notifier(addresses)
            stack.callback(notifier.close, EXIT_PATIENCE)
            stack.enter_context(closing(AlertWatcher(folder, notifier.send))).start()
            warnings = notifier.warnings
        socket = stack.enter_context(listen(host, port, USUAL_PORT))
        key = secrets.token_urlsafe(16)
        server = build_server(build_site(feed, key, warnings))

        def end(*_: object) -> None:
            server.should_exit = True

        # uvicorn raises the signal again once it has stopped, and these then take it.
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, end))
        if with_parent:
            threading.Thread(target=_end_with_parent, args=(end,), daemon=True).start()
        bound, taken_port = socket.getsockname()[:2]
        urls = page_urls(bound, taken_port, key)
        if as_json:
            options.print_json({"url": urls[0]}, indent=None)
        else:
            _announce(urls, is_loopback(bound), len(addresses))
        server.run([socket])
    return None
