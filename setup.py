"""The folders at the top become the packages of `gridmote`. All else is in pyproject.toml."""

from setuptools import find_packages, setup

LAYERS = ("agents", "protocols", "solvers", "runtime", "deployments")
FOLDERS = {"gridmote": "app"} | {f"gridmote.{layer}": layer for layer in LAYERS}

setup(
    package_dir=FOLDERS,
    packages=[
        *FOLDERS,
        *(f"{name}.{part}" for name, folder in FOLDERS.items() for part in find_packages(folder)),
    ],
)
