"""Draws a performance profile (Dolan and Moré, 2002)."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

# The right edge. A peer is stopped once it is slower than this.
WIDEST_RATIO = 64


def draw_profile(times: list[dict[str, float]], path: Path) -> None:
    """`times` has, for each problem, every solver's seconds."""
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for solver in times[0]:
        ratios = np.sort([row[solver] / min(row.values()) for row in times if row[solver] < np.inf])
        edges = np.concatenate([[1], ratios[ratios < WIDEST_RATIO], [WIDEST_RATIO]])
        shares = 100 * np.searchsorted(ratios, edges, side="right") / len(times)
        axes.step(edges, shares, where="post", label=solver, linewidth=2.5 if solver == "bqp" else 1.3)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set(xlim=(1, WIDEST_RATIO), ylim=(0, 102), xlabel="time allowed, as a multiple of the fastest solver's")
    axes.set_ylabel(f"% of {len(times)} problems solved")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(path)
