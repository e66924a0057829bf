"""Tells setuptools which packages there are. All other settings are in `pyproject.toml`."""

import sys
import tomllib
from pathlib import Path

from setuptools import find_packages, setup

settings = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))
folders = settings["tool"]["affectloop"]["folders"]

if "editable_wheel" in sys.argv:
    # An editable install is only a pointer to this loader, which imports from the folders themselves.
    setup(packages=["affectloop"], package_dir={"": "tools/editable"})
else:
    packages = []
    for package, folder in folders.items():
        packages.append(package)
        packages.extend(f"{package}.{inner}" for inner in find_packages(folder))
    setup(packages=packages, package_dir=folders)
