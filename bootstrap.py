"""Sets labctl up in .venv and runs it. It needs nothing but Python 3.11 or newer.

python bootstrap.py demo [ARGUMENTS]   the demo; arguments go to `labctl demo`
python bootstrap.py test [ARGUMENTS]   the tests; arguments go to pytest
python bootstrap.py lint               ruff and mypy
python bootstrap.py bench [ARGUMENTS]  the benchmarks, beside labctl's peers
"""

from __future__ import annotations  # so that an older Python gets as far as the message

import ctypes
import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"demo": "", "test": "test", "lint": "test,lint", "bench": "test,peers"}

#: The web page is tested in one of these.
BROWSERS = ("chromium", "chromium-browser", "google-chrome")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def quietly(*command: object) -> bool:
    """Run a set-up command, and show its output only if it fails."""
    environment = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    done = subprocess.run(
        [str(word) for word in command],
        cwd=ROOT,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        say((done.stdout + done.stderr)[-4000:])
    return done.returncode == 0


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_packages() -> list[str]:
    if not sys.platform.startswith("linux"):
        return []
    from labctl.packages import DRAWING_LIBRARIES, FONT, X_LIBRARIES

    libraries = DRAWING_LIBRARIES | X_LIBRARIES
    missing = [package for package, library in libraries.items() if not loads(library)]
    if not any(Path("/usr/share/fonts").rglob("*.[ot]t[fc]")):
        missing.append(FONT)
    return missing


def install_system_packages(packages: list[str]) -> bool:
    """Install them if this user may. Otherwise print the one command that does."""
    from labctl.packages import apt_command

    if shutil.which("apt-get") and os.geteuid() == 0:
        say(f"Installing system packages: {' '.join(packages)}")
        quietly("apt-get", "update")
        if quietly("apt-get", "install", "-y", "--no-install-recommends", *packages):
            return True
    say("Some system packages are missing. On Debian or Ubuntu, this installs them:")
    say(f"    sudo apt-get update && {apt_command(packages)}")
    return False


def prepare(extras: str) -> None:
    """Make .venv and install labctl in it, unless that was done for this pyproject.toml."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + str(ROOT).encode()).hexdigest()
    stamp = VENV / "labctl-installed.txt"
    done = stamp.read_text(encoding="utf-8").split() if stamp.exists() and PYTHON.exists() else []
    done = done if digest in done else []
    wanted = [digest, *filter(None, extras.split(","))]
    if all(word in done for word in wanted):
        return
    say("Installing labctl in .venv; the first time takes a few minutes.")
    usable = PYTHON.exists() and quietly(PYTHON, "-m", "pip", "--version")
    if not usable and not quietly(sys.executable, "-m", "venv", VENV):
        installed = sys.platform.startswith("linux") and install_system_packages(["python3-venv"])
        if not installed or not quietly(sys.executable, "-m", "venv", VENV):
            raise SystemExit("Could not make .venv.")
    if not quietly(PYTHON, "-m", "pip", "install", "-e", f".[{extras}]" if extras else "."):
        raise SystemExit("Could not install labctl; pip's message is above.")
    stamp.write_text("\n".join(dict.fromkeys(done + wanted)), encoding="utf-8")


def run(*arguments: str, folder: Path | None = ROOT) -> int:
    with subprocess.Popen([str(PYTHON), *arguments], cwd=folder) as child:
        # Ctrl-C reaches the child by itself, and is its to act on. A request to end is passed on.
        signal.signal(signal.SIGINT, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: child.terminate())
        return child.wait()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        say("labctl needs Python 3.11 or newer.")
        return 2
    if not arguments or arguments[0] not in EXTRAS:
        say(__doc__)
        return 0 if arguments[:1] in (["-h"], ["--help"]) else 2
    action, rest = arguments[0], arguments[1:]
    missing = missing_packages()
    if missing and not install_system_packages(missing) and action == "demo":
        say("Until then, the demo runs in the terminal.")
        rest = [*rest, "--headless"]
    if (
        action in ("test", "bench")
        and sys.platform.startswith("linux")
        and not any(map(shutil.which, BROWSERS))
    ):
        install_system_packages(["chromium"])
    prepare(EXTRAS[action])
    if action == "demo":
        return run("-m", "labctl", "demo", *rest, folder=None)
    if action == "test":
        return run("-m", "pytest", "-n", "2", *rest)
    if action == "bench":
        return run("benchmarks/run.py", *rest)
    checks = (
        ("ruff", "check", "."),
        ("ruff", "format", "--check", "."),
        ("mypy", "--strict", "labctl", "drivers", "sim"),
    )
    return max(run("-m", *check) for check in checks)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
