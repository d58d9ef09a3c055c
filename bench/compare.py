"""Times a library beside GALAHAD's and nine other solvers, on generated problems and the QPLIB files in BQP_CORPUS."""

import argparse
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import fits
import loops
import meshes
import numpy as np
import peers
import random_programs
import specialists
import stages
import survey
from close import CLOSE
from families import GENERATED, TENFOLD
from field import FIELD
from fit_problems import recipes as fit_recipes
from galahad_path import galahad_path
from picture import WIDEST_RATIO, draw_profile
from problem import Problem, read_qplib
from timing import run

CLASSES = ("tiny", "easy", "dense", "sparse", "large", "field", "close")
USUAL_MODES = ("speed", "fits", "survey", "programs", "meshes", "specialists", "loops")
OTHER_MODES = ("sequence", "reverse", "scale", "stages")
DEFAULT_MAXIT = 1000
# The most seconds of one run, and the least that a peer gets, for starting up and repeats.
LIMIT = 20.0
LEAST_LIMIT = 1.5
# Problems for re-solves and reverse communication, where GALAHAD must finish too.
MODERATE = ("mpc-10", "mpc-30", "mpc-100", "mpc-300", "nnls-1000x500", "torsion2d-100")


@dataclass
class Race:
    kind: str
    ours: float
    one_thread: float
    others: dict[str, float]


def problems(names: list[str]) -> Iterator[Problem]:
    corpus = os.environ.get("BQP_CORPUS")
    files = sorted(Path(corpus).glob("**/*.qplib*")) if corpus else []
    recipes = GENERATED | FIELD | CLOSE | {path.name.split(".")[0]: partial(read_qplib, path) for path in files}
    if unknown := set(names) - set(recipes):
        sys.exit(f"no problem is named {', '.join(unknown)}")
    return (recipes[name]() for name in names or recipes)


def classify(p: Problem, is_quick_for_galahad: bool) -> str:
    if p.name in FIELD | CLOSE:
        return "field" if p.name in FIELD else "close"
    if p.n <= 100:
        return "tiny"
    if is_quick_for_galahad or p.h.count_nonzero() == np.count_nonzero(p.h.diagonal()):
        return "easy"
    return "dense" if p.dense else "sparse" if p.n < 50_000 else "large"


def race(library: Path, p: Problem) -> Race | None:
    ours = run(library, p, LIMIT)
    if ours.status == -20:
        print(f"{p.name:22}skipped: not convex")
        return None
    seconds = ours.seconds if ours.iterations <= DEFAULT_MAXIT else np.inf
    one_thread = run(library, p, LIMIT, threads=1).seconds
    galahad = run(galahad_path(), p, LIMIT)
    others = {"GALAHAD": galahad.seconds}
    for name in peers.PEERS:
        # A slower run could be neither the fastest peer nor in the picture.
        limit = max(WIDEST_RATIO * seconds, min(others.values())) + LEAST_LIMIT
        others[name] = peers.measure(name, p, min(limit, LIMIT))
    kind = classify(p, galahad.status == 0 and galahad.iterations <= 3)
    fastest = min(others, key=lambda name: others[name])
    columns = "".join(f"{1e3 * time:11.4g}" for time in (seconds, one_thread, galahad.seconds, others[fastest]))
    print(f"{p.name:22}{kind:7}{columns}  {fastest}", flush=True)
    return Race(kind, seconds, one_thread, others)


def lead(pairs: list[tuple[float, float]]) -> str:
    """Our lead over the problems that both sides solve: the geometric mean, and the worst."""
    ratios = [theirs / ours for ours, theirs in pairs if max(ours, theirs) < np.inf]
    return f"{geometric_mean(ratios):.1f}× ({min(ratios):.2f}×)" if ratios else "-"


def speed(library: Path, names: list[str], picture: Path) -> bool:
    print(f"{'problem':22}{'class':7}{'ms':>11}{'1 thread':>11}{'GALAHAD':>11}{'best peer':>11}")
    races = [result for p in problems(names) if (result := race(library, p))]
    print("\n| class | problems | bqp solves | GALAHAD solves | over GALAHAD | over the best peer | with one thread |")
    print("|---" * 7 + "|")
    for kind in CLASSES:
        if chosen := [result for result in races if result.kind == kind]:
            cells = (
                kind,
                len(chosen),
                sum(r.ours < np.inf for r in chosen),
                sum(r.others["GALAHAD"] < np.inf for r in chosen),
                lead([(r.ours, r.others["GALAHAD"]) for r in chosen]),
                lead([(r.ours, min(r.others.values())) for r in chosen]),
                lead([(r.one_thread, min(r.others.values())) for r in chosen]),
            )
            print("| " + " | ".join(map(str, cells)) + " |")
    if races:
        draw_profile([{"bqp": r.ours} | r.others for r in races], picture)
        print(f"\nThe performance profile is in {picture}" + "; TAO did not run: no PETSc" * (not peers.tao_program()))
    return all(r.ours < np.inf for r in races)


def beside_galahad(library: Path, names: list[str], mode: str) -> bool:
    is_reverse = mode == "reverse"
    print(f"{'problem':22}{'ms':>11}{'GALAHAD':>11}" + f"{'products':>11}{'GALAHAD':>11}{'L-BFGS-B':>11}" * is_reverse)
    pairs = []
    for p in problems(names or list(MODERATE)):
        ours = run(library, p, LIMIT, mode)
        theirs = run(galahad_path(), p, LIMIT, mode)
        times = f"{p.name:22}{1e3 * ours.seconds:11.4g}{1e3 * theirs.seconds:11.4g}"
        counts = (ours.products, theirs.products, peers.lbfgsb_products(p)) if is_reverse else ()
        print(times + "".join(f"{count:11.0f}" for count in counts), flush=True)
        pairs.append((ours, theirs))
    print("over GALAHAD in time:", lead([(ours.seconds, theirs.seconds) for ours, theirs in pairs]))
    if is_reverse:
        print("in products:", lead([(a.products, b.products) for a, b in pairs if a.products and b.products]))
    return all(ours.seconds < np.inf for ours, _ in pairs)


def scale(library: Path) -> bool:
    are_solved = True
    for name, recipe in TENFOLD.items():
        big = recipe()
        before = run(library, GENERATED[name](), LIMIT)
        after = run(library, big, 10 * LIMIT)
        callers_bytes = 16 * len(big.triangle()[2]) + 52 * big.n
        print(
            f"{big.name:22}{before.seconds:8.3f} s to{after.seconds:8.3f} s{after.seconds / before.seconds:7.1f}×"
            f"{(after.peak_bytes - callers_bytes) / big.n:7.0f} bytes a variable",
            flush=True,
        )
        are_solved &= max(before.seconds, after.seconds) < np.inf
    return are_solved


def stage_cases(names: list[str]) -> Iterator[stages.Case]:
    programs = [name for name in names if not name.startswith("fit-")]
    if programs or not names:
        for p in problems(programs):
            yield from stages.program_cases(p)
    for name, recipe in fit_recipes().items():
        if name in names or not names:
            yield from stages.fit_cases(name, recipe())


def measure(mode: str, library: Path, names: list[str], picture: Path) -> bool:
    """Tells whether all its problems were solved."""
    match mode:
        case "speed":
            return speed(library, names, picture)
        case "fits":
            return fits.race(names, LIMIT)
        case "survey":
            return survey.run(names)
        case "programs":
            return random_programs.survey(library, names)
        case "meshes":
            return meshes.table(library)
        case "specialists":
            return specialists.run(names)
        case "loops":
            return loops.race(library)
        case "scale":
            return scale(library)
        case "stages":
            fits.install("bqp/switches")
            stages.table(stage_cases(names))
            return True
    return beside_galahad(library, names, mode)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path, help="the shared library to measure")
    parser.add_argument("names", nargs="*", help="problems; all by default")
    parser.add_argument("--mode", choices=USUAL_MODES + OTHER_MODES, help=f"by default, {', '.join(USUAL_MODES)}")
    parser.add_argument("--picture", type=Path, default=Path("target/profile.svg"), help="where the profile goes")
    args = parser.parse_intermixed_args()
    library = args.library.resolve(strict=True)
    if args.mode:
        return measure(args.mode, library, args.names, args.picture)
    if not args.names:
        return all([measure(mode, library, [], args.picture) for mode in USUAL_MODES])
    of_fits = [name for name in args.names if name.startswith("fit-")]
    chosen = {"speed": [name for name in args.names if name not in of_fits], "fits": of_fits}
    return all([measure(mode, library, names, args.picture) for mode, names in chosen.items() if names])


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
