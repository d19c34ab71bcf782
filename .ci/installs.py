"""Installs labctl as a lab would, in a temporary folder, and checks that it works there.

python .ci/installs.py wheel     from a folder of wheels, with no package index: the offline install
python .ci/installs.py git       from a git URL
python .ci/installs.py windows   collects the wheels for Windows, and checks that none is missing
python .ci/installs.py oldest    runs the tests with the oldest dependencies that pyproject.toml allows

Several checks may be named. They use the last commit, need git and the internet, and take some minutes each.
The commands are those of docs/install.md.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WINDOWS_PYTHONS = ("3.11", "3.12", "3.13")
EXTRAS = ("ni", "video", "opensees")
WITH_EXTRAS = f"labctl-structural[{','.join(EXTRAS)}]"


def run(*command: object, folder: Path, environment: dict[str, str] | None = None) -> str:
    """Its standard output. If it fails, the check ends and shows all that it printed."""
    words = [str(word) for word in command]
    print(" ", Path(words[0]).name, *words[1:], flush=True)
    done = subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )
    if done.returncode:
        raise SystemExit(f"{done.stdout}{done.stderr}\nFAILED with exit status {done.returncode}")
    return done.stdout


def expect(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: expected {what}")


def new_python(folder: Path) -> Path:
    run(sys.executable, "-m", "venv", folder, folder=folder.parent)
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def python_with_uv(scratch: Path) -> Path:
    python = new_python(scratch / "tools")
    run(python, "-m", "pip", "install", "uv", folder=scratch)
    return python


def fetch(url: str) -> str:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=60) as reply:
        return str(reply.read().decode())


def try_web_page(labctl: Path, lab: Path) -> None:
    print("  labctl web demo", flush=True)
    command = [labctl, "web", "demo", "--port", "0", "--json"]
    with subprocess.Popen(command, cwd=lab, stdout=subprocess.PIPE) as server:
        try:
            line = server.stdout.readline() if server.stdout else b""
            expect(b'"url"' in line, "the address of the web page")
            url = json.loads(line)["url"]
            parts = re.findall(r'(?:src|href)="([\w.-]+\.(?:js|css))"', fetch(url))
            expect(parts and all(fetch(url + part) for part in parts), "the page's script and style")
            expect(json.loads(fetch(url + "status.json"))["state"] == "finished", "a finished run")
        finally:
            server.terminate()


def try_labctl(python: Path, scratch: Path) -> None:
    """The demo, the window, the web page and a fit, in an empty folder."""
    lab = scratch / "lab"
    lab.mkdir()
    labctl = python.with_name("labctl")
    home = run(python, "-c", "import labctl; print(labctl.__file__)", folder=lab).strip()
    expect(Path(home).resolve().is_relative_to(python.parent.parent), "labctl in the new environment")
    run(python, "-m", "pip", "check", folder=lab)

    run(labctl, "demo", "--headless", "--speed", "max", "--out", "demo", folder=lab)
    expect((lab / "demo" / "report.html").exists(), "the demo's report")
    drivers = json.loads(run(labctl, "drivers", "--json", folder=lab))
    expect(drivers and all("cannot be loaded" not in each["verified"] for each in drivers), "every driver")
    run(labctl, "view", "demo", "--screenshot", "window.png", folder=lab)
    expect((lab / "window.png").exists(), "a picture of the window")
    try_web_page(labctl, lab)
    fit = json.loads(run(labctl, "fit", "demo", "--out", "model.toml", "--json", folder=lab))
    expect(fit["errors"]["force"] < 0.1, "a fit within 10 % in force")
    expect("sim" in tomllib.loads((lab / "model.toml").read_text(encoding="utf-8")), "the fitted model")


def from_wheels(source: Path, scratch: Path) -> None:
    wheels = scratch / "wheels"
    python = new_python(scratch / "labctl-env")
    run(python, "-m", "pip", "wheel", "--wheel-dir", wheels, ".", folder=source)
    # This computer's own pip settings could name more places to look in.
    unconfigured = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
    unconfigured["PIP_CONFIG_FILE"] = os.devnull
    install = ("install", "--no-compile", "--no-index", "--find-links", wheels, "labctl-structural")
    run(python, "-m", "pip", *install, folder=scratch, environment=unconfigured)
    try_labctl(python, scratch)


def from_git(source: Path, scratch: Path) -> None:
    python = new_python(scratch / "labctl-env")
    run(python, "-m", "pip", "install", "--no-compile", f"git+{source.as_uri()}", folder=scratch)
    try_labctl(python, scratch)


def for_windows(source: Path, scratch: Path) -> None:
    """pip alone would choose the dependencies for this computer, and miss those that only Windows needs."""
    python = python_with_uv(scratch)
    pip, uv = (python, "-m", "pip"), (python, "-m", "uv", "pip")
    extras = [f"--extra={name}" for name in EXTRAS]
    for version in WINDOWS_PYTHONS:
        wheels, listed = scratch / f"wheels-{version}", scratch / f"windows-{version}.txt"
        for_uv = ("--python-platform", "windows", "--python-version", version, "--only-binary", ":all:")
        for_pip = ("--platform", "win_amd64", "--python-version", version, "--only-binary", ":all:")
        run(*uv, "compile", "pyproject.toml", *extras, *for_uv, "-o", listed, folder=source)
        run(*pip, "download", "--no-deps", "-r", listed, *for_pip, "--dest", wheels, folder=source)
        run(*pip, "wheel", "--no-deps", "--wheel-dir", wheels, ".", folder=source)
        offline = ("--no-config", "--offline", "--no-index", "--find-links", wheels)
        run(*uv, "install", "--dry-run", *offline, *for_uv, WITH_EXTRAS, folder=scratch)
        sizes = [wheel.stat().st_size for wheel in wheels.iterdir()]
        print(f"  Python {version}: {len(sizes)} wheels, {sum(sizes) / 1e6:.0f} MB", flush=True)


def with_oldest(source: Path, scratch: Path) -> None:
    uv = (python_with_uv(scratch), "-m", "uv", "pip")
    python = new_python(scratch / "oldest")
    run(*uv, "install", "--python", python, "--resolution", "lowest-direct", "-e", ".[test]", folder=source)
    os.environ.setdefault("PYTEST_ADDOPTS", "-n 2")  # set it yourself to run only some tests
    tests = subprocess.run([python, "-m", "pytest"], cwd=source)
    expect(tests.returncode == 0, "the tests to pass")


CHECKS = {"wheel": from_wheels, "git": from_git, "windows": for_windows, "oldest": with_oldest}


def main(names: list[str]) -> int:
    if not names or not set(names) <= set(CHECKS):
        print(__doc__, file=sys.stderr)
        return 2
    os.environ.pop("PYTHONPATH", None)
    for name in names:
        print(f"{name}:", flush=True)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            scratch = Path(folder).resolve()
            run("git", "clone", "--quiet", ROOT, "source", folder=scratch)
            CHECKS[name](scratch / "source", scratch)
        print(f"{name}: passed", flush=True)
    return 0


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
