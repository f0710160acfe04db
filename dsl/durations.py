"""The units of time that have a length in days."""

DAYS_IN = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
}


def days_in(word: str) -> float | None:
    """If it is a unit of time."""
    return DAYS_IN.get(word.removesuffix("s"))
