"""Set affectloop up in `.venv` and run it. Needs only Python 3.11 or newer.

python start.py demo     any affectloop command works in place of `demo`
python start.py test     the tests; further arguments go to pytest
python start.py add wfdb  install an extra
python start.py lint     ruff, mypy and import-linter
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(SCRIPTS / "python")
SOURCES = ("core", "devices", "pipelines", "game_bridge", "server", "analysis", "cli", "configs")
CHECKS = (("ruff", "check"), ("ruff", "format", "--check"), ("mypy",), ("lint-imports",))


def fingerprint() -> str:
    """Changes whenever the editable install, a tree of links, must be made again."""
    digest = hashlib.sha256(str(ROOT).encode())
    for name in ("pyproject.toml", "constraints.txt"):
        digest.update((ROOT / name).read_bytes())
    for path in sorted(path for folder in SOURCES for path in (ROOT / folder).rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            # Windows gets hard links, which a checkout or an editor's save breaks.
            digest.update(f"{path} {path.stat().st_mtime_ns if os.name == 'nt' else ''}".encode())
    return digest.hexdigest()


def install(extra: str) -> None:
    stamp, wanted = VENV / f"installed-{extra or 'base'}", fingerprint()
    if stamp.exists() and stamp.read_text() == wanted and (ROOT / "build").exists():
        return
    print("Setting up .venv; the first time takes a minute or two.", file=sys.stderr)
    has_pip = any(SCRIPTS.glob("pip*"))
    if not has_pip and subprocess.call([sys.executable, "-m", "venv", str(VENV)], stdout=sys.stderr):
        sys.exit("Could not create .venv. On Debian or Ubuntu, install python3-venv and try again.")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--only-binary=:all:"]
    pip += ["--config-settings", "editable_mode=strict", "--editable", f".[{extra}]" if extra else "."]
    if subprocess.call([*pip, "--constraint", "constraints.txt"], cwd=ROOT, stdout=sys.stderr):
        print("The tested versions did not install here; trying the newest ones.", file=sys.stderr)
        if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr):
            sys.exit("Could not install affectloop. Check the network connection and pip's message above.")
    stamp.write_text(wanted)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - the one file that an older Python may run
        sys.exit("affectloop needs Python 3.11 or newer; this is " + sys.version.split()[0] + ".")
    command, *arguments = sys.argv[1:] or ["--help"]
    if command == "add":
        install(",".join(arguments))
        return 0
    install(command if command in ("test", "lint") else "")
    os.environ["PATH"] = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    if command == "lint":
        return max(subprocess.call([str(SCRIPTS / tool), *rest], cwd=ROOT) for tool, *rest in CHECKS)
    if command == "test":
        return subprocess.call([PYTHON, "-m", "pytest", "--numprocesses=2", *arguments], cwd=ROOT)
    line = [PYTHON, "-m", "affectloop", command, *arguments]
    if os.name != "nt":
        os.execv(PYTHON, line)
    # Ctrl-C reaches the child as well, which needs a moment to close its recording.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(line)


if __name__ == "__main__":
    sys.exit(main())
