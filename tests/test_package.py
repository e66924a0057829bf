"""The built wheel, away from the source tree."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.helpers import ROOT

FOLDERS = {
    name: f"affectloop/{name}"
    for name in ("devices", "pipelines", "game_bridge", "server", "analysis", "cli", "configs")
}
FOLDERS["core"] = "affectloop"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation"], cwd=copy, check=True, capture_output=True)
    return copy, next((copy / "dist").glob("*.whl"))


def test_the_wheel_holds_every_source_and_data_file(wheel):
    source, path = wheel
    wanted = {
        f"{package}/{file.relative_to(source / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
    with zipfile.ZipFile(path) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == wanted


def test_an_editable_install_sees_a_new_package_and_leads_editors_to_it(wheel, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(wheel[0], source, ignore=shutil.ignore_patterns("dist", "*.egg-info"))
    shutil.copytree(ROOT / "tools", source / "tools", ignore=shutil.ignore_patterns("*.pyi", "__pycache__"))
    build = "from setuptools import build_meta; build_meta.build_editable('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as archive:
        (pointer,) = (archive.read(name).decode().strip() for name in archive.namelist() if name.endswith(".pth"))

    (package := source / "server" / "fresh").mkdir()
    (package / "__init__.py").write_text("from affectloop.server.fresh.part import COUNT\n")
    (package / "part.py").write_text("COUNT = 1\n")
    (tmp_path / "affectloop").mkdir()  # as beside a clone of that name, which must not be taken for the package
    script = "import affectloop.server.fresh as fresh; print(fresh.__file__)"
    options = {"env": {**os.environ, "PYTHONPATH": pointer}, "capture_output": True, "text": True}
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, **options).stdout.strip() == str(
        (package / "__init__.py").resolve()
    )
    subprocess.run([sys.executable, "tools/stubs.py"], cwd=source, check=True)
    stub = source / "tools" / "editable" / "affectloop" / "server" / "fresh" / "part.pyi"
    assert stub.read_text() == "from server.fresh.part import *\n"


def test_the_wheel_runs_the_demo_from_another_folder(wheel, tmp_path, game):
    with zipfile.ZipFile(wheel[1]) as archive:
        archive.extractall(tmp_path / "site")
    script = "import affectloop.cli.main as cli; print(cli.__file__); cli.main()"
    arguments = ["demo", "--no-browser", "--duration", "3", "--osc-out", f"127.0.0.1:{game.port}"]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site"))
    assert "calm | valence" in done.stderr
    assert 1 in game.values("stress/valid")
    assert list((tmp_path / "cache").rglob("*.nbi"))
