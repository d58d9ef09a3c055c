"""Meshes that are no whole grid. A solve's cost is its time on one thread over that of one product with H by SciPy."""

import timeit
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from close import graded
from families import Recipe, laplacian, obstacle
from field import contact, plate
from problem import Problem
from timing import run

LIMIT = 60.0


def shell(side: int, dimensions: int) -> Problem:
    """The obstacle problem on the points of a grid that lie between two spheres."""
    whole = obstacle(side, dimensions)
    radii = np.linalg.norm(laplacian(side, dimensions)[1] - 0.5, axis=0)
    kept = np.flatnonzero((radii > 0.1) & (radii < 0.5))
    vectors = {name: getattr(whole, name)[kept] for name in ("g", "lower", "upper", "x0")}
    return replace(whole, name=f"shell{dimensions}d-{side}", h=whole.h[kept][:, kept], **vectors)


MESHES: dict[str, Recipe] = {
    "a whole grid, 2-D": partial(obstacle, 700, 2),
    "a ring cut from a grid": partial(shell, 800, 2),
    "a hollow ball cut from a grid": partial(shell, 90, 3),
    "graded triangles, in no order": partial(graded, 300_000),
    "elastic contact, 2-D": partial(contact, 250, 2),
    "elastic contact, 3-D": partial(contact, 28, 3),
    "a plate": partial(plate, 240),
}


def table(library: Path) -> bool:
    are_solved = True
    print("\n| mesh | variables | seconds | in products | gain from a second thread |\n" + "|---" * 5 + "|")
    for name, recipe in MESHES.items():
        p = recipe()
        product = min(timeit.repeat(partial(p.h.dot, p.g), number=1, repeat=20))
        one, two = (min(run(library, p, LIMIT, threads=threads).seconds for _ in range(2)) for threads in (1, 2))
        print(f"| {name} | {p.n:,} | {one:.2f} | {one / product:,.0f} | {one / two:.2f}× |", flush=True)
        are_solved &= max(one, two) < np.inf
    return are_solved
