"""The totals that a model conserves, such as S + I + R."""

from collections.abc import Sequence

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.linear import null_space
from cmpc.compiler.runtime.switching import rates_at
from cmpc.compiler.runtime.system import Floats, System


def conserved_totals(system: System, settings: Sequence[Inputs]) -> Floats:
    """A row of weights on the visible states for each total that all these single settings conserve at the start."""
    size, generator, samples = system.visible, np.random.default_rng(0), []
    usual = float(np.abs(settings[0].y[:size]).max()) or 1.0
    for inputs in settings:
        for scale in (usual, usual / 1e3, usual * 1e3):
            y = np.repeat(inputs.y, size + 5, axis=1)
            y[:size] = scale * generator.uniform(0.05, 1, (size, size + 5))
            with np.errstate(all="ignore"):
                samples.append(rates_at(system, np.float64(system.start), y, inputs.p)[:size])
    rates = np.concatenate(samples, axis=1)
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    rates /= np.abs(rates).max(axis=0) + 1e-300
    sizes = np.abs(rates).max(axis=1, initial=0) + 1e-300
    weights = null_space((rates / sizes[:, None]).T).T
    return echelon(np.where(np.abs(weights) > 1e-9, weights, 0) / np.maximum(sizes, 1e-30))


def echelon(rows: Floats) -> Floats:
    """The same span with simple weights, such as S + I + R."""
    rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    for done in range(len(rows)):
        column = int((np.abs(rows[done:]).max(axis=0) > 1e-7 * np.abs(rows[done:]).max()).argmax())
        pivot = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, pivot]] = rows[[pivot, done]]
        rows[done] /= rows[done, column]
        others = np.arange(len(rows)) != done
        rows[others] -= np.outer(rows[others, column], rows[done])
    return np.asarray(np.where(np.abs(rows - rows.round()) < 1e-9, rows.round(), rows))
