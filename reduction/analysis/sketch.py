"""The figures of a sketch: random probes stand for the inputs, so each figure comes with limits that allow for chance."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import chdtri

from reduction.analysis.certificate import Certificate, H2Figures, HinfFigures

_RISK = 1.4e-4  # of each limit, so that all seven of a certificate hold 999 times in 1,000
_DRAWS = 200_000


def limits(squares: np.ndarray) -> tuple[float, float]:
    """Of a norm whose square is the expected sum of these, one for each Gaussian probe.

    Each is a sum of weighted χ² variables. It is widest and most skewed when one direction has all the weight, so
    that case gives one limit from the sum alone, and one from its standard error.
    """
    count, total = len(squares), float(squares.sum())
    spread, (least, most) = float(np.std(squares, ddof=1) * np.sqrt(count)), _student_quantiles(count)
    low = max(total * count / chdtri(count, _RISK), total - most * spread)
    high = min(total * count / chdtri(count, 1 - _RISK), total - least * spread)
    return float(np.sqrt(low)), float(np.sqrt(high))


@cache
def _student_quantiles(count: int) -> tuple[float, float]:
    """Of the mean's error over its standard error. Skew lengthens the lower tail and shortens the upper one."""
    normal = np.random.default_rng(0).standard_normal((_DRAWS, count))
    skewed, symmetric = (
        x.mean(axis=1) * np.sqrt(count) / x.std(axis=1, ddof=1) for x in (normal**2 - 1, normal)
    )
    return float(np.quantile(skewed, _RISK)), float(np.quantile(symmetric, 1 - _RISK))


def sketched(
    h2: H2Figures, squares: np.ndarray, outside: np.ndarray, synchronizes: bool | None
) -> Certificate:
    """From each probe's share of the squared error, and of the part of it `outside` the range of Ĥ."""
    count, error, accuracy = len(squares), float(np.sqrt(squares.sum())), h2.accuracy or 0.0
    (low, high), spread = (
        limits(squares),
        float(np.std(squares, ddof=1) * np.sqrt(count) / (2 * error or 1.0)),
    )
    h2 = replace(
        h2,
        floor=max(0.0, min(limits(outside)[0], low) - accuracy),
        order_floor=h2.order_floor and h2.order_floor * float(np.sqrt(count / chdtri(count, _RISK))),
        accuracy=accuracy + max(high - error, error - low),
        spread=spread,
        estimate=True,
    )
    note = (
        f"The H2 figures are estimates from {count} random probes of the inputs. The error's standard error is "
        f"{spread:.2g}; the floor, the bound and the accuracy allow for chance, and fail less than once in 1,000 "
        "sketches. A sketch gives no H∞ figures. Name few inputs for certified ones."
    )
    return Certificate(h2, HinfFigures(), synchronizes, (note,))
