"""Finds the library inside GALAHAD's wheel. As a script, prints its path."""

from importlib.metadata import distribution
from pathlib import Path


def galahad_path() -> Path:
    site = Path(str(distribution("galahad-optrove").locate_file("")))
    return next(site.glob(".galahad_optrove*/libgalahad_double.so"))


if __name__ == "__main__":
    print(galahad_path())
