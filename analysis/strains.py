"""Telling apart the infections of a model that can each keep going without the others."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from cmpc.compiler.runtime.linear import solve_each
from cmpc.compiler.runtime.reproduction.next_generation import NextGeneration
from cmpc.compiler.runtime.system import Floats, Indices


def strains_in(found: NextGeneration) -> list[Indices]:
    """Each group of infected states that feed one another and make new infections, in any member that has an R0."""
    sound = np.isfinite(found.value)
    # What is left of a product of two infections is as small as the trace at which they are taken.
    new, moves = (
        np.asarray((np.abs(matrix[sound]) > 1e-50).any(axis=0)) for matrix in (found.new_infections, found.transitions)
    )
    labels = connected_components(new | moves, connection="strong")[1]
    groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())]
    return [group for group in groups if new[np.ix_(group, group)].any()]


def r0_of_strain(found: NextGeneration, strain: Indices) -> Floats:
    sound, values = np.isfinite(found.value), np.full(len(found.value), np.nan)
    new, transitions = (
        matrix[sound][:, strain[:, None], strain] for matrix in (found.new_infections, found.transitions)
    )
    if sound.any():
        values[sound] = np.abs(np.linalg.eigvals(solve_each(transitions, new))).max(axis=1)
    return values
