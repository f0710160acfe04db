"""How a model's equilibria change with one parameter."""

from dataclasses import dataclass

import numpy as np

from cmpc.analysis.bifurcation.atlas import SEED_PLACES, Atlas, Branch, SpecialPoint
from cmpc.analysis.bifurcation.threshold import Threshold, find_thresholds
from cmpc.analysis.equilibria.dynamics import Dynamics
from cmpc.analysis.setting import Setting
from cmpc.dsl.graph import FlowGraph


@dataclass
class Bifurcation:
    parameter: str
    range: tuple[float, float]
    infected: list[str]
    branches: list[Branch]
    points: list[SpecialPoint]
    thresholds: list[Threshold]
    notes: list[str]

    @property
    def direction(self) -> str | None:
        """`forward` or `backward` where R0 first passes 1; None if it does not, or no single branch leaves there."""
        return self.thresholds[0].direction if self.thresholds else None

    def to_dict(self) -> dict[str, object]:
        """Give it as ``cmpc bifurcate --json`` does.

        Returns
        -------
        dict
            Plain values, with None for a number that is not finite.

        Examples
        --------
        >>> found.to_dict()["direction"]
        'forward'
        """
        return {
            "parameter": self.parameter,
            "range": list(self.range),
            "direction": self.direction,
            "points": [vars(point) for point in self.points],
            "thresholds": [vars(threshold) | {"direction": threshold.direction} for threshold in self.thresholds],
            "branches": [
                {
                    "values": branch.values.tolist(),
                    "states": {name: values.tolist() for name, values in branch.states.items()},
                    "stability": branch.stability,
                    "stretches": [vars(stretch) for stretch in branch.stretches],
                }
                for branch in self.branches
            ],
            "notes": self.notes,
        }


def bifurcate(graph: FlowGraph, setting: Setting, name: str, low: float, high: float) -> Bifurcation:
    setting.require_single()
    middle, other = (setting.changed({name: low + place * (high - low)}) for place in SEED_PLACES[:2])
    dynamics, notes = Dynamics(middle, (other,)), list(setting.time_note)
    thresholds: list[Threshold] = []
    if not setting.system.r0_refusal:
        thresholds, remarks = find_thresholds(dynamics, name, low, high)
        notes += remarks
    atlas = Atlas(dynamics, name, low, high)
    with np.errstate(all="ignore"):
        atlas.explore(graph, [threshold.value for threshold in thresholds])
    atlas.join_at_kinks()
    points = atlas.special_points(thresholds)
    if any(threshold.direction is None for threshold in thresholds):
        notes.append("At R0 = 1 no single endemic branch leaves at an angle, so it is neither forward nor backward.")
    if atlas.has_continuum:
        notes.append("The model has a continuum of equilibria, which is not followed.")
    if any(trace.loose_ends for trace in atlas.traces):
        notes.append("A branch could not be followed to its end, perhaps at a kink in a rate; points may be missing.")
    if atlas.is_cut_short:
        notes.append(f"Only the first {len(atlas.traces)} branches were followed; there may be others.")
    branches = [atlas.branch(trace, points) for trace in atlas.traces if trace.points]
    infected = [state for state, is_infected in zip(dynamics.names, dynamics.is_infected, strict=True) if is_infected]
    return Bifurcation(name, (low, high), infected, branches, points, thresholds, notes)
