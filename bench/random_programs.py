"""Programs that are drawn at random, at a usual size beside three general solvers, and at ten times that size."""

from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import peers
import scipy.sparse as sp
from families import laplacian, make
from field import differences
from problem import Problem, Vector
from survey import CLIFF, size
from timing import run, stored

LIMIT = 5.0
PEERS = ("PIQP", "TRON", "L-BFGS-B")
Rng = np.random.Generator


def waves(rng: Rng, points: Vector) -> Vector:
    """A smooth function with a few dozen humps."""
    numbers = rng.normal(size=(4, len(points))) * rng.uniform(5, 60)
    return np.array(np.sin(numbers @ points + rng.uniform(0, 6, (4, 1))).mean(0))


def string(rng: Rng, scale: int) -> Problem:
    """Pressed against a wavy ceiling."""
    n = scale * size(rng, 20_000, 200_000)
    h, points = laplacian(n, 1)
    return make("string", h / n**2, np.full(n, -size(rng, 10, 3000) / n**2), -np.inf, 1 + waves(rng, points))


def curve(rng: Rng, scale: int) -> Problem:
    """Noisy points, smoothed by a penalty on some differences and kept between limits."""
    n = scale * size(rng, 5000, 50_000)
    rows = differences(n, int(rng.integers(2, 4)))
    seen = 2 * waves(rng, np.arange(n)[None] / 5000) + rng.normal(size=n)
    return make("curve", sp.eye(n) + size(rng, 10, 100_000) * rows.T @ rows, -seen, -0.5, 1)


def sheet(rng: Rng, scale: int) -> Problem:
    """A membrane or a solid with holes, whose stiffness varies, above a wavy floor."""
    dimensions = int(rng.integers(2, 4))
    side = round((scale * size(rng, 10_000, 50_000)) ** (1 / dimensions))
    h, points = laplacian(side, dimensions)
    stiffness = np.exp(rng.uniform(0, 3) * waves(rng, points / 3))
    links = sp.diags(stiffness) @ (sp.diags(h.diagonal()) - h) @ sp.diags(stiffness) / side**2
    kept = np.flatnonzero(waves(rng, points / 2) < rng.uniform(0.4, 0.8))
    h = sp.csr_matrix(sp.diags(links @ np.ones(h.shape[0]) + 1 / side**2) - links)[kept][:, kept]
    return make("sheet", h, np.full(len(kept), size(rng, 3, 100) / side**2), waves(rng, points / 4)[kept] - 1, np.inf)


def graph(rng: Rng, scale: int) -> Problem:
    """Random couplings, with a few hubs."""
    n = scale * size(rng, 2000, 20_000)
    entries = n * size(rng, 3, 6)
    columns = (n * rng.random(entries) ** rng.uniform(1, 2)).astype(int)
    a = sp.csr_matrix((rng.normal(size=entries), (np.arange(entries) % n, columns)), (n, n))
    return make(
        "graph", a.T @ a + 10 ** rng.uniform(-2, 0) * sp.eye(n), rng.normal(size=n), -1, 10 ** rng.uniform(-1, 1)
    )


def kernel(rng: Rng, scale: int) -> Problem:
    """The dual of a kernel machine. Its entries, and not its variables, grow tenfold."""
    n = round(scale**0.5 * size(rng, 200, 700))
    width = rng.uniform(0.5, 3)
    cost = 10 ** rng.uniform(-1, 2)
    points = rng.normal(size=(n, size(rng, 2, 10)))
    labels = np.sign(points[:, 0] ** 2 - 0.5 + 0.3 * rng.normal(size=n))
    h = np.exp(-np.square(points[:, None] - points).mean(2) / width**2) * np.outer(labels, labels)
    return make("kernel", h, -np.ones(n), 0, cost, dense=True)


FAMILIES: tuple[Callable[[Rng, int], Problem], ...] = (string, curve, sheet, graph, kernel)


def drawn(seed: int, scale: int) -> Problem:
    problem = FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed), scale)
    problem.name += f"-{seed}-{problem.n}"
    return problem


def seconds(library: Path, problem: Problem) -> float:
    time = run(library, problem, 10 * LIMIT, threads=1).seconds
    stored(problem).unlink()
    return time


def survey(library: Path, names: list[str]) -> bool:
    """`names` may hold the first seed and the one after the last."""
    leads = []
    growths = []
    print(f"{'problem':22}{'ms':>10}{'best peer':>11}{'tenfold, ms':>13}")
    for seed in range(*map(int, names or ["20"])):
        usual = drawn(seed, 1)
        own = seconds(library, usual)
        theirs = LIMIT
        for name in PEERS:
            theirs = min(theirs, peers.measure(name, usual, min(theirs + 0.5, LIMIT)))
        tenfold = seconds(library, drawn(seed, 10))
        print(f"{usual.name:22}{1e3 * own:10.4g}{1e3 * theirs:11.4g}{1e3 * tenfold:13.4g}", flush=True)
        leads.append(theirs / own)
        growths.append(tenfold / own)
    if not (min(leads) > 0 and max(growths) < np.inf):
        return False
    cliffs = sum(lead < 1 / CLIFF for lead in leads)
    print(f"{geometric_mean(leads):.1f}× the fastest peer, at worst {min(leads):.2f}×, with {cliffs} cliffs")
    print(f"ten times the size takes {geometric_mean(growths):.1f} times as long, at worst {max(growths):.1f}")
    return True
