"""Models that are past a limit, and models that grow."""

from collections.abc import Callable

SIS = "compartments\nS = 990\nI = 10\ninfected I\nflows\nS -> I : 0.3 * S * I / 1000\nI -> S @ 0.1\n"


def patches(count: int) -> str:
    flows = f"S[k] -> I[k] @ sum(I) / {3000 * count} for k in patch\nI[k] -> S[k] @ 0.1 for k in patch"
    return f"index patch = 1..{count}\ncompartments\nS[patch] = 990\nI[patch] = 10\ninfected I\nflows\n{flows}"


def chain(count: int) -> str:
    return "".join(
        f"compartments\nX{k} = 1\nflows\nX{k} -> X{(k + 1) % count} @ {1 + k / count}\n" for k in range(count)
    )


def lets(count: int) -> str:
    lines = "".join(f"let a{k + 1} = 0.999 * a{k} + I\n" for k in range(count))
    return f"{SIS}let a0 = S\n{lines}S -> I : 1e-9 * S * a{count}"


def events(count: int) -> str:
    return SIS + "events\n" + "".join(f"at {100 * k / count} : I = I + 1\n" for k in range(count))


# The command, and the text that it must refuse
PAST_A_LIMIT = {
    "a file of 3 MB": ("check", "#" * 3_000_000),
    "a million tokens": ("check", "1 " * 999_999),
    "100,000 nested brackets": ("check", f"{SIS}I -> @ {'(' * 100_000}1{')' * 100_000}"),
    "2,000,000 states": ("check", "index a = 1..1000\ncompartments\nS[a, a]\nI[a, a]"),
    "9^9^9^9": ("check", f"{SIS}I -> @ 9^9^9^9"),
    "a table of 16 million cells": ("check", f'{SIS}index a = 1..4000\nlet C[a, a] = "wide.csv"'),
    "the thresholds of 18,000 states": ("thresholds", patches(9000)),
    "an export of 81 million terms": ("export", patches(9000)),
    "a run of over a million steps": ("simulate", f"{SIS}I -> S @ 1 + sin(1e9 * t)"),
}
# A model of any size, and a usual size
GROWING: dict[str, tuple[Callable[[int], str], int]] = {
    "patches": (patches, 1000),
    "compartments written out": (chain, 100),
    "lets in a chain": (lets, 100),
    "events": (events, 100),
}
