"""What the second and third derivatives say of a bifurcation point, after Kuznetsov (2004)."""

from typing import Any

import numpy as np
from scipy.linalg import eig

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.system import Floats


class NormalForm:
    """Directions are within the conserved totals. `left` and `right` belong to the eigenvalue nearest to the axis."""

    def __init__(self, dynamics: Dynamics, state: Floats, inputs: Inputs) -> None:
        self._dynamics, self._state, self._inputs = dynamics, state, inputs
        self._jacobian = self._jacobians(np.zeros((len(state), 1)))[0]
        decomposition: Any = eig(np.nan_to_num(self._jacobian), left=True)
        values, lefts, rights = decomposition
        place = np.where(values.imag >= 0, np.abs(values.real), np.inf).argmin()
        self._frequency, self._right = values[place].imag, rights[:, place]
        self._left = lefts[:, place].conj() / (lefts[:, place].conj() @ self._right)
        sizes = np.abs(state) + 1e-6 * np.abs(state).max()
        self._sizes = np.where(dynamics.is_count, sizes, np.maximum(sizes, dynamics.scale))

    def _jacobians(self, moves: Floats) -> Floats:
        motions = self._dynamics.motions
        return np.asarray(motions.T @ self._dynamics.jacobian(self._state[:, None] + moves, self._inputs) @ motions)

    def _derivatives(self, direction: Floats, share: float) -> tuple[Floats, Floats]:
        """The Jacobian's first and second, by differences of order 4."""
        move = self._dynamics.motions @ direction
        step = share / max(np.abs(move / self._sizes).max(), 1e-100)
        up, down, far_up, far_down = self._jacobians(np.outer(move, [1, -1, 2, -2]) * step)
        first = (8 * (up - down) - (far_up - far_down)) / (12 * step)
        return first, (16 * (up + down) - (far_up + far_down) - 30 * self._jacobian) / (12 * step) / step

    @property
    def is_pitchfork(self) -> bool:
        """At a zero eigenvalue inside the region: the quadratic term vanishes, as a symmetry makes it."""
        left, right = self._left.real, self._right.real
        move = self._dynamics.motions @ right
        is_empty = self._dynamics.is_count & (self._state == 0)
        if (np.abs(move[is_empty]) > 1e-9 * np.abs(move).max()).any():
            return False
        first, second = self._derivatives(right, 1e-3)
        reach = 1 / np.abs(move / self._sizes).max()
        size = np.abs(left) @ (np.abs(first) + reach * np.abs(second)) @ np.abs(right)
        return bool(abs(left @ first @ right) < 1e-6 * size)

    @property
    def criticality(self) -> str | None:
        """At a Hopf point, by the sign of the first Lyapunov coefficient; None if that is lost in the rounding."""
        try:
            fine, coarse = self._lyapunov_terms(2e-3), self._lyapunov_terms(8e-3)
        except np.linalg.LinAlgError:
            return None
        value = fine.sum().real
        noise = 10 * abs(value - coarse.sum().real) + 1e-8 * np.abs(fine).sum()
        return "supercritical" if value < -noise else "subcritical" if value > noise else None

    def _lyapunov_terms(self, share: float) -> Any:
        q, matrix = self._right, self._jacobian
        (first_real, second_real), (first_imag, second_imag) = (self._derivatives(x, share) for x in (q.real, q.imag))
        first = first_real + 1j * first_imag
        steady = np.linalg.solve(matrix, first @ q.conj())
        doubled = np.linalg.solve(2j * self._frequency * np.eye(len(q)) - matrix, first @ q)
        return np.array([(second_real + second_imag) @ q, -2 * first @ steady, first.conj() @ doubled]) @ self._left
