"""Units of time."""

PER_YEAR = {
    "day": 365.25,
    "week": 365.25 / 7,
    "fortnight": 365.25 / 14,
    "month": 12.0,
    "quarter": 4.0,
    "year": 1.0,
}
ANNUAL_RATE = 0.05


def discount_factor(unit: str) -> float:
    """For one such period, at an interest rate of 5% a year."""
    return float((1 + ANNUAL_RATE) ** (-1 / PER_YEAR[unit]))
