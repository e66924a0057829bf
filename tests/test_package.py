"""The built wheel, away from the source tree."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator
from platformdirs import user_cache_path

from affectloop.pipelines import create
from tests.helpers import ROOT, process, until

pytestmark = pytest.mark.slow

# Where each top-level folder is in the wheel.
PLACES = {
    "analysis": "affectloop/analysis",
    "cli": "affectloop/cli",
    "configs": "affectloop/configs",
    "core": "affectloop",
    "devices": "affectloop/devices",
    "game_bridge": "affectloop/game_bridge",
    "pipelines": "affectloop/pipelines",
    "server": "affectloop/server",
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of what a build needs, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source")
    for name in PLACES:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def site(source, tmp_path_factory):
    """A folder in which the wheel is unpacked. The wheel is built from the source archive, which tests that too."""
    built = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", built]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    folder = tmp_path_factory.mktemp("site")
    with zipfile.ZipFile(next(built.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_wheel_holds_every_source_and_data_file(source, site):
    wanted = set()
    for folder, place in PLACES.items():
        wanted |= {f"{place}/{name}" for name in files_in(source / folder)}
    assert {name for name in files_in(site) if ".dist-info" not in name} == wanted


def editable_path_entry(checkout):
    """The folder that an editable install of this checkout adds to Python's path."""
    build = "from setuptools import build_meta; build_meta.build_editable('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=checkout, check=True, capture_output=True)
    with zipfile.ZipFile(next((checkout / "dist").glob("*.whl"))) as wheel:
        (name,) = (name for name in wheel.namelist() if name.endswith(".pth"))
        return wheel.read(name).decode().strip()


def test_an_editable_install_sees_a_new_package_and_leads_editors_to_it(source, tmp_path):
    checkout = tmp_path / "checkout"
    shutil.copytree(source, checkout, ignore=shutil.ignore_patterns("*.egg-info"))
    generated = shutil.ignore_patterns("*.pyi", "__pycache__", "node_modules")
    shutil.copytree(ROOT / "tools", checkout / "tools", ignore=generated)
    environment = {**os.environ, "PYTHONPATH": editable_path_entry(checkout)}

    package = checkout / "server" / "fresh"
    package.mkdir()
    (package / "__init__.py").write_text("from affectloop.server.fresh.part import COUNT\n")
    (package / "part.py").write_text("COUNT = 1\n")
    (tmp_path / "affectloop").mkdir()  # as beside a clone of that name, which must not be taken for the package
    script = "import affectloop.server.fresh as fresh; print(fresh.__file__)"
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert found.strip() == str((package / "__init__.py").resolve())

    subprocess.run([sys.executable, "tools/stubs.py"], cwd=checkout, check=True)
    stub = checkout / "tools" / "editable" / "affectloop" / "server" / "fresh" / "part.pyi"
    assert stub.read_text() == "from server.fresh.part import *\n"


def demo_command(game):
    """Prints the file that it runs from, and then runs the demo."""
    script = "import affectloop.cli.main as cli; print(cli.__file__); cli.main()"
    return [sys.executable, "-c", script, "demo", "--no-browser", "--osc-out", f"127.0.0.1:{game.port}"]


def environment_of(site, cache):
    # Byte code would count among the wheel's files.
    return {**os.environ, "PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}


@pytest.mark.long
async def test_with_nothing_compiled_the_demo_records_and_reaches_the_game_while_it_compiles(site, tmp_path, game):
    cache = tmp_path / "cache"
    log = tmp_path / "log.txt"
    with (
        log.open("w") as log_file,
        process(*demo_command(game), cwd=tmp_path, env=environment_of(site, cache), stderr=log_file),
    ):
        await until(lambda: game.last("connected") == 1, within_s=60)
        await until(lambda: "Compiling" in log.read_text("utf-8"))
        await until(lambda: list(cache.rglob("*.nbi")), within_s=60)
        assert list(tmp_path.rglob("*.xdf"))
        assert game.last("stress/valid") == 0


def copy_compiled_kernels(site, cache, left_out):
    """Give the wheel the checkout's compiled kernels, but for those of one folder of the pipelines.

    numba keeps a cache for each source folder, and names it after the folder's path.
    """
    create("stress")
    checkout_cache = Path(os.environ.get("NUMBA_CACHE_DIR", user_cache_path("affectloop", appauthor=False)))
    name_for = UserProvidedCacheLocator.get_suitable_cache_subpath
    for own_file in (ROOT / "pipelines").glob("*/__init__.py"):
        if own_file.parent.name == left_out:
            continue
        wheel_file = site / "affectloop" / own_file.relative_to(ROOT)
        # Each version of the source has its own kernels.
        for compiled in checkout_cache.glob(f"kernels-*/{name_for(own_file)}"):
            shutil.copytree(compiled, cache / compiled.parent.name / name_for(wheel_file))
    assert list(cache.glob("*/dsp_*/*.nbi")), "the checkout's kernels were not found"


@pytest.mark.long
def test_the_wheel_compiles_what_it_lacks_and_runs_the_demo_from_another_folder(site, tmp_path, game):
    """To compile every kernel takes a minute, which `start.py test` has just spent on the same source."""
    cache = tmp_path / "cache"
    copy_compiled_kernels(site, cache, left_out="emg")
    command = [*demo_command(game), "--duration", "2"]
    done = subprocess.run(command, cwd=tmp_path, env=environment_of(site, cache), capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    assert re.search(r"(calm|STRESSED) \| valence", done.stderr)  # which of them depends on how long it compiled
    assert 1 in game.values("stress/valid")
    assert list(cache.glob("*/emg_*/*.nbi"))
