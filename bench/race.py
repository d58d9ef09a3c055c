"""A race with the method that an expert would pick for one kind of problem, on one thread."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from problem import Vector
from threadpoolctl import threadpool_limits

REPEAT_FOR = 1.0


@dataclass
class Race:
    ours: Callable[[], Vector]
    rival: str
    # From the cheapest to the most careful. The first one that is right is timed.
    attempts: Sequence[Callable[[], Vector]]
    # What both minimize, and by how much of its least value a right answer may miss.
    loss: Callable[[Vector], float]
    share: float = 1e-8
    # What the loss may miss by besides, where its least value is rounding.
    floor: float = 0.0


def best_time(solve: Callable[[], Vector]) -> float:
    times: list[float] = []
    while sum(times) < REPEAT_FOR:
        began = time.perf_counter()
        solve()
        times.append(time.perf_counter() - began)
    return min(times)


def run(race: Race) -> tuple[float, float]:
    """Our seconds and the rival's. Either is infinite if the answer is wrong."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        own = race.loss(race.ours())
        allowed = race.share * abs(own) + race.floor
        for attempt in race.attempts:
            excess = race.loss(attempt()) - own
            if excess <= allowed:
                return best_time(race.ours) if excess >= -allowed else np.inf, best_time(attempt)
        return best_time(race.ours), np.inf


def three_figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
