"""Measured figures as text. What was not measured is a dash."""

import math


def figure(value: float, unit: str) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}{unit}" if value >= 100 else f"{value:.3g}{unit}"


def seconds(value: float) -> str:
    return figure(1000 * value, " ms") if value < 1 else figure(value, " s")


def megabytes(value: float) -> str:
    return figure(value / 1e6, " MB")


def percent(share: float) -> str:
    return figure(round(100 * share, 2), "%")
