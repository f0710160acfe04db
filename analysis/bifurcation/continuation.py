"""Following one branch of equilibria by pseudo-arclength continuation."""

from dataclasses import dataclass, field, replace

import numpy as np

from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.equilibria.stability import Stability, stability_of
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.system import Floats, Mask

_LONGEST_STEP, _SHORTEST_STEP, _MOST_POINTS = 0.2, 1e-9, 1500


@dataclass(eq=False)
class Point:
    """`z` is the state and then the parameter; `tangent` points along the branch."""

    z: Floats
    tangent: Floats
    linear: Stability

    @property
    def signature(self) -> tuple[int, bool]:
        return int((self.linear.eigenvalues.real > 0).sum()), bool(self.tangent[-1] > 0)


@dataclass
class Trace:
    """`special` holds the kind and place of each bifurcation."""

    points: list[Point] = field(default_factory=list)
    special: list[tuple[str, Point]] = field(default_factory=list)
    # Where the branch could be followed no further, short of any edge.
    loose_ends: list[Point] = field(default_factory=list)


class Continuation:
    """States that are zero at the seed stay zero, so the branch never slips onto one that it crosses."""

    def __init__(self, dynamics: Dynamics, name: str, low: float, high: float, seed: Floats) -> None:
        self.dynamics, self.name, self.low, self.high = dynamics, name, low, high
        self.free: Mask = np.r_[(seed[:-1] != 0) | ~dynamics.is_count, True]
        self.floor = 1e-2 * np.where(seed[:-1] != 0, np.abs(seed[:-1]), dynamics.scale)
        self.seed = seed

    def _scales(self, z: Floats) -> Floats:
        """Steps are relative to each value, so that small ones are followed as closely as large."""
        width = self.high - self.low
        return np.append(np.maximum(np.abs(z[:-1]), self.floor), np.clip(abs(z[-1]), 1e-9 * width, width / 8))

    def _linearise(self, z: Floats) -> tuple[Floats, Floats, Inputs]:
        dynamics, step = self.dynamics, 1e-6 * self._scales(z)[-1]
        values = np.clip(z[-1] + step * np.array([0, 1, -1]), min(self.low, z[-1]), max(self.high, z[-1]))
        inputs = dynamics.setting.changed({self.name: values}).inputs
        x = np.repeat(z[:-1, None], 3, axis=1)
        residuals = np.concatenate([dynamics.rates(x, inputs), dynamics.totals @ (x - dynamics.start(inputs))])
        jacobian = dynamics.jacobian(x[:, :1], inputs.members([0]))[0]
        drift = (residuals[:, 1] - residuals[:, 2]) / (values[1] - values[2])
        return (
            residuals[:, 0],
            np.column_stack([np.concatenate([jacobian, dynamics.totals]), drift]),
            inputs.members([0]),
        )

    def correct(self, guess: Floats, heading: Floats) -> Point | None:
        """The point of the branch on the plane through `guess` that is square to `heading`."""
        z, scales = guess.copy(), self._scales(guess)
        normal = (heading / scales)[self.free]
        normal /= np.linalg.norm(normal)
        for _ in range(9):
            try:
                residual, matrix, inputs = self._linearise(z)
            except ValueError:  # an initial value that is varied has gone negative
                return None
            scaled = np.nan_to_num((matrix * scales)[:, self.free], posinf=0, neginf=0)
            sizes = np.abs(scaled).max(axis=1) + 1e-300
            if not np.isfinite(residual).all() or (np.abs(residual) > 1e3 * sizes).any():
                return None
            bordered = np.vstack([scaled / sizes[:, None], normal])
            sides = np.column_stack([np.r_[-residual / sizes, 0], np.eye(len(bordered))[-1]])
            move, along = np.linalg.lstsq(bordered, sides, rcond=None)[0].T
            if np.abs(move).max() < 1e-11 and np.abs(residual / sizes).max() < 1e-9:
                tangent = np.zeros(len(z))
                tangent[self.free] = along / np.linalg.norm(along) * scales[self.free]
                return Point(z, tangent, stability_of(self.dynamics.reduced_jacobian(z[:-1], inputs)))
            z[self.free] += move * scales[self.free]
        return None

    def trace(self) -> Trace:
        """Both ways from the seed, to the ends of the range or to where a compartment empties."""
        trace = Trace()
        for sign in (-1, 1):
            first = self.correct(self.seed, sign * np.eye(len(self.seed))[-1])
            if first is None:
                return Trace(loose_ends=[Point(self.seed, 0 * self.seed, stability_of(np.zeros((0, 0))))])
            points = self._follow(first, trace)
            trace.points = points[::-1] if sign < 0 else trace.points + points[1:]
            if len(points) > 3 and points[-1] is first:
                break
        return trace

    def _is_inside(self, point: Point) -> bool:
        counts = point.z[:-1][self.dynamics.is_count & self.free[:-1]]
        return bool(self.low <= point.z[-1] <= self.high and (counts > 0).all())

    def _follow(self, first: Point, trace: Trace) -> list[Point]:
        points, length = [first], _LONGEST_STEP / 4
        while len(points) < _MOST_POINTS and length > _SHORTEST_STEP:
            last = points[-1]
            new = self._advance(last, length)
            if new is None:
                length /= 3
                continue
            if not self._is_inside(new):
                return [*points, *self._finish(last, length, trace)]
            points += [*self._locate(last, (0, last), (length, new), trace), new]
            length = min(_LONGEST_STEP, 1.6 * length)
            if np.abs(new.z[:-1]).max() > 1e7 * max(np.abs(first.z[:-1]).max(), self.dynamics.scale):
                return points
            if len(points) > 10 and np.linalg.norm((new.z - first.z) / self._scales(first.z)) < length / 2:
                gap = float(np.linalg.norm((new.z - first.z) / self._scales(first.z)))
                is_ahead = (first.z - new.z) / self._scales(new.z) ** 2 @ new.tangent > 0
                return [*points, *(self._locate(new, (0, new), (gap, first), trace) if is_ahead else ()), first]
        edge = min(points[-1].z[-1] - self.low, self.high - points[-1].z[-1])
        if edge > 1e-6 * (self.high - self.low):
            trace.loose_ends.append(points[-1])
        return points

    def _advance(self, point: Point, length: float) -> Point | None:
        new = self.correct(point.z + length * point.tangent, point.tangent)
        if new is None:
            return None
        before, after = (tangent / self._scales(point.z) for tangent in (point.tangent, new.tangent))
        return new if before @ after > 0.97 * np.linalg.norm(before) * np.linalg.norm(after) else None

    def _finish(self, last: Point, length: float, trace: Trace) -> list[Point]:
        """The points up to the edge. Where a compartment empties, the branch meets one without it."""
        inside, outside, end, beyond = 0.0, length, last, None
        for _ in range(24):
            middle = (inside + outside) / 2
            point = self._advance(last, middle)
            if point is not None and self._is_inside(point):
                inside, end = middle, point
            else:
                outside, beyond = middle, point or beyond
        margin = 1e-6 * self._scales(end.z)[-1]
        is_at_edge = not self.low + margin < end.z[-1] < self.high - margin
        # Where it meets another branch an eigenvalue is 0, so its stability is read a little short of that.
        reach = inside * (1 - 1e-5 if is_at_edge else 0.999)
        almost = self._advance(last, reach) or last
        located = self._locate(last, (0, last), (reach, almost), trace)
        if beyond is not None and not is_at_edge:
            # Where two branches cross, the corrector is singular; the last stretch is covered in a straight line.
            scales, chord = self._scales(almost.z)[:-1], end.z - almost.z
            is_emptying = self.dynamics.is_count & self.free[:-1] & (chord[:-1] < 0) & (end.z[:-1] < 1e-3 * scales)
            if is_emptying.any():
                end.z += chord * (end.z[:-1][is_emptying] / -chord[:-1][is_emptying]).min()
                end.z[:-1][is_emptying] = 0
            trace.special.append(("transcritical", end))
        for edge in (self.low, self.high):
            if abs(end.z[-1] - edge) <= margin:
                end.z[-1] = edge
        end.linear = almost.linear
        return [*located, end]

    def _locate(self, origin: Point, start: tuple[float, Point], end: tuple[float, Point], trace: Trace) -> list[Point]:
        """Halve a step until each change of stability or direction within it is pinned down."""
        (near, before), (far, after) = start, end
        if before.signature == after.signature:
            return []
        middle = self._advance(origin, (near + far) / 2) if far - near > 1e-9 else None
        if middle is not None:
            half = (near + far) / 2, middle
            earlier, later = self._locate(origin, start, half, trace), self._locate(origin, half, end, trace)
            return [*earlier, *[middle] * bool(earlier and later), *later]
        values = after.linear.eigenvalues
        critical = values[np.abs(values.real).argmin()] if values.size else 0j
        is_turning = before.signature[1] != after.signature[1]
        is_pair = abs(critical.imag) > 1e3 * abs(critical.real) and abs(critical.imag) > 1e-6 * np.abs(values).max(
            initial=0
        )
        located = replace(after)
        trace.special.append(("fold" if is_turning else "hopf" if is_pair else "transcritical", located))
        return [located]
