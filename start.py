"""Set affectloop up in `.venv` and run it. Needs only Python 3.11 or newer.

python start.py demo          any affectloop command works in place of `demo`
python start.py test          the tests that are not marked long; further arguments go to pytest
python start.py test --all    every test
python start.py test --quick  the tests that are marked neither slow nor long
python start.py add wfdb      install one or more extras
python start.py portable      build a folder for Windows that needs no Python, in dist/
python start.py lint          ruff, mypy, import-linter and, with Node.js, the JavaScript's lint
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(SCRIPTS / "python")
PIP_INSTALL = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--only-binary=:all:")
TESTED_VERSIONS = ("--constraint", "constraints.txt")
MOST_TEST_PROCESSES = 4


def succeeds(*command: str) -> bool:
    """Run a step of the set-up. What it prints stays out of the standard output, which may be piped to a file."""
    return subprocess.call(command, cwd=ROOT, stdout=sys.stderr) == 0


def fingerprint() -> str:
    """Changes whenever the install must be made again: the folder moved, or the dependencies changed."""
    digest = hashlib.sha256(str(ROOT).encode())
    for name in ("pyproject.toml", "constraints.txt"):
        digest.update((ROOT / name).read_bytes())
    return digest.hexdigest()


def stamp_of(part: str) -> Path:
    """The file that holds the fingerprint with which `base`, or an extra, was installed."""
    return VENV / f"installed-{part}"


def is_installed(part: str) -> bool:
    """Whether `base`, or an extra, is installed and up to date."""
    stamp = stamp_of(part)
    return stamp.exists() and stamp.read_text() == fingerprint()


def make_venv() -> None:
    """Create `.venv`, unless it is there."""
    if any(SCRIPTS.glob("pip*")):
        return
    if not succeeds(sys.executable, "-m", "venv", str(VENV)):
        sys.exit("Could not create .venv. On Debian or Ubuntu, install python3-venv and try again.")
    # The pip that comes with Python 3.11 takes twice as long. If this fails, it will still do.
    succeeds(*PIP_INSTALL, "--upgrade", "pip", *TESTED_VERSIONS)


def install(*extras: str) -> None:
    """Install affectloop in `.venv` with these extras, unless that has been done."""
    parts = ("base", *extras)
    if all(is_installed(part) for part in parts):
        return
    in_brackets = f"[{','.join(extras)}]" if extras else ""
    print(f"Installing affectloop{in_brackets} in .venv. This can take a minute or two.", file=sys.stderr)
    make_venv()
    # docopt is plain Python with no wheel, and the reader of .acq files needs it.
    command = (*PIP_INSTALL, "--no-binary=docopt", "--editable", f".{in_brackets}")
    if not succeeds(*command, *TESTED_VERSIONS):
        print("The tested versions did not install here; trying the newest ones.", file=sys.stderr)
        if not succeeds(*command):
            sys.exit(
                "Could not install affectloop. Check the network connection and pip's message above. If pip found no "
                "version of a package, it is not built for this Python yet: delete .venv, and use Python 3.13."
            )
    succeeds(PYTHON, str(ROOT / "tools" / "stubs.py"))
    for part in parts:
        stamp_of(part).write_text(fingerprint())


def test(arguments: "list[str]") -> int:
    """Run pytest in several processes, and give its exit code."""
    # Most of what is installed is never imported. So Python compiles only the rest, and must be allowed to keep that.
    os.environ["PIP_COMPILE"] = "false"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    install()
    # Each test process would otherwise compile the same kernels and modules, all at the same time.
    with subprocess.Popen([PYTHON, str(ROOT / "tools" / "compile_kernels.py")], cwd=ROOT):
        install("test")
        if not (ROOT / "tests" / "__pycache__").exists():
            subprocess.call([PYTHON, "-m", "pytest", "--collect-only"], cwd=ROOT, stdout=subprocess.DEVNULL)
    processes = count_test_processes(is_quick="--quick" in arguments)
    return subprocess.call([PYTHON, "-m", "pytest", f"--numprocesses={processes}", *arguments], cwd=ROOT)


def count_test_processes(is_quick: bool) -> int:
    """One for each core, and one more for the slow tests, which often wait rather than compute."""
    cores = os.cpu_count()
    if cores is None:
        return 1
    wanted = cores if is_quick else cores + 1
    return min(wanted, MOST_TEST_PROCESSES)


def lint() -> int:
    """Run every check, even after one has failed. Gives 0 if they all pass."""
    install("lint")
    exit_codes = [
        subprocess.call([str(SCRIPTS / "ruff"), "check"], cwd=ROOT),
        subprocess.call([str(SCRIPTS / "ruff"), "format", "--check"], cwd=ROOT),
        subprocess.call([str(SCRIPTS / "mypy")], cwd=ROOT),
        lint_imports(),
        lint_javascript(),
    ]
    return 1 if any(exit_codes) else 0


def lint_imports() -> int:
    """Run import-linter, which needs the folders laid out as they are installed."""
    from tools.stubs import folders  # needs Python 3.11, which `main` has checked by now

    with tempfile.TemporaryDirectory() as copy:
        for package, folder in folders().items():
            target = Path(copy, *package.split("."))
            shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
        environment = {**os.environ, "PYTHONPATH": copy}
        return subprocess.call([str(SCRIPTS / "lint-imports"), "--no-cache"], cwd=ROOT, env=environment)


def lint_javascript() -> int:
    """Run ESLint and Prettier on the pages. Without Node.js that is left out, except in CI, where it is a failure."""
    npm = shutil.which("npm")  # on Windows it is npm.cmd, which only its full path finds
    if npm is None:
        print("The JavaScript was not linted. For that, install Node.js 20.19 or newer, with npm.", file=sys.stderr)
        return 1 if os.environ.get("AFFECTLOOP_NO_SKIPS") else 0
    if not succeeds(npm, "install", "--prefix", "tools/javascript", "--loglevel=error"):
        print("Could not install the JavaScript's lint. Check the network and npm's message above.", file=sys.stderr)
        return 1
    return subprocess.call([npm, "run", "--prefix", "tools/javascript", "--silent", "lint"], cwd=ROOT)


def run_affectloop(*arguments: str) -> int:
    """Run an affectloop command in the current folder, and give its exit code."""
    install()
    command = [PYTHON, "-m", "affectloop", *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)
    # Ctrl-C reaches the child as well, which needs a moment to close its recording.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(command)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - the one file that an older Python may run
        sys.exit(f"affectloop needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    os.environ["PATH"] = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    if len(sys.argv) == 1:
        return run_affectloop("--help")
    command, *arguments = sys.argv[1:]
    if command == "add":
        install(*arguments)
        return 0
    if command == "test":
        return test(arguments)
    if command == "portable":
        install("portable")
        return subprocess.call([PYTHON, str(ROOT / "tools" / "portable.py"), *arguments])
    if command == "lint":
        return lint()
    return run_affectloop(command, *arguments)


if __name__ == "__main__":
    sys.exit(main())
