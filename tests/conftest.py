"""What all tests share: their order, their confinement to this computer, and common fixtures."""

import gc
import os
import shutil
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings

from affectloop.facts import DESCRIPTIONS, FORCEABLE, IN_RULES
from tests.helpers import ROOT, Game

SLOW_MARKERS = ("slow", "long")

# liblsl reads this once, when it is first used. Child processes inherit it.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
# No test, nor any process that it starts, may reach the Bluetooth service of this computer.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={Path(__file__).with_name('no-such-bus')}"
# The test processes fill the cores already, so more threads in each would only spin. Child processes inherit this.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"

# Property tests try the same examples in every run.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the tests that are marked slow or long")
    parser.addoption("--all", action="store_true", help="also run the tests that are marked long")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries that the tests import are never freed, so the garbage collector need not walk through them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    markers = _markers_left_out(config)
    config.hook.pytest_deselected(items=[item for item in items if _has_any(item, markers)])
    items[:] = [item for item in items if not _has_any(item, markers)]
    _put_slow_files_first(items)


def pytest_terminal_summary(terminalreporter, config):
    if markers := _markers_left_out(config):
        terminalreporter.line(f"The tests marked {' or '.join(markers)} were left out. --all runs every test.")


def _markers_left_out(config):
    if config.getoption("--quick"):
        return SLOW_MARKERS
    names_tests = config.option.file_or_dir or config.option.keyword or config.option.markexpr
    return () if config.getoption("--all") or names_tests else ("long",)


def _has_any(item, markers):
    return any(item.get_closest_marker(marker) for marker in markers)


def _put_slow_files_first(items):
    """The run then ends with short files, and no process is left to finish a long one alone."""
    test_counts = Counter(item.path for item in items)
    slow_counts = Counter(item.path for item in items if _has_any(item, SLOW_MARKERS))
    items.sort(key=lambda item: slow_counts[item.path] / test_counts[item.path], reverse=True)


@pytest.fixture(autouse=True, scope="session")
def _own_unfinished_results(tmp_path_factory):
    """Give the tests their own folder of unfinished results. `forget` clears it, and must not clear the user's."""
    os.environ["AFFECTLOOP_UNFINISHED"] = str(tmp_path_factory.mktemp("unfinished"))


@pytest.fixture(autouse=True)
def _usual_priority(monkeypatch):
    """Training and reports lower their priority for the game's sake, and would then starve beside the other tests."""
    monkeypatch.setattr(os, "setpriority", lambda *_: None, raising=False)


def lacking(reason):
    """Skip on a user's machine. In the project's own CI, everything must be there."""
    if os.environ.get("AFFECTLOOP_NO_SKIPS"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name, package):
    """The path of a program that a test needs. `package` is the Debian package that has it."""
    path = shutil.which(name)
    if path is None:
        path = shutil.which(name, path="/usr/sbin")
    if path is None:
        lacking(f"needs {name}, from the system package {package}")
    return path


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = Path(os.environ.get("AFFECTLOOP_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "bidmc").is_dir():
        lacking("needs the public recordings: set AFFECTLOOP_TEST_DATA (see docs/contributing.md)")
    return folder


@pytest.fixture(scope="session")
def emotibit_files(data):
    """The paths of three real recordings from an EmotiBit's SD card."""
    folder = data / "device-files" / "emotibit"
    return {name: next(folder.glob(f"raw_25hz_{name}*.csv")) for name in ("clean", "clipping", "overflow")}


@pytest.fixture(scope="module")
def fewer_chunks():
    """Has the simulated sensor send a fifth as many chunks, which makes a long sitting far quicker to run and to read.

    No pipeline's result depends on how its input is cut.
    """
    with patch("affectloop.devices.simulation.device._SENDS_EVERY_S", 0.5):
        yield


@pytest.fixture
def game():
    """A socket that stands in for a game."""
    with Game() as game:
        yield game


@pytest.fixture(autouse=True)
def forgets_declared_facts():
    """What one test's plug-in declares must not reach the next test."""
    with patch.dict(DESCRIPTIONS), patch.dict(IN_RULES), patch.dict(FORCEABLE):
        yield
