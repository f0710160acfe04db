"""A diagram with everything in its place, in points with y upwards; and how each kind of thing is inked."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cmpc.compiler.runtime.system import Floats
from cmpc.report.diagram.chart import Arrow, Node
from cmpc.report.maths.notation import Maths

NODE_SIZE, LABEL_SIZE, STUB_LABEL_SIZE = 15.0, 12.0, 11.0
CORNER, FOLD = 5.0, 3.0
INK, QUIET, ALARM = "#1F2933", "#66707A", "#B84A00"


class Ink(NamedTuple):
    colour: str
    width: float
    fill: str | None = None
    is_dashed: bool = False


# What is infected is heavier and darker as well as vermilion, so that it stands out in grey too.
NODE_INKS = {
    "compartment": Ink(INK, 1.0, "#F4F8FB"),
    "infected": Ink(ALARM, 2.0, "#F8CFAE"),
    "variable": Ink(INK, 1.0, "#FFFFFF", True),
    "reaction": Ink(QUIET, 0.5, "#FFFFFF"),
}


def ink_of(arrow: Arrow) -> Ink:
    if arrow.kind == "driver":
        return Ink(ALARM, 0.8, is_dashed=True)
    return Ink(ALARM, 2.0) if arrow.kind == "infection" else Ink(QUIET, 0.8) if arrow.is_stub else Ink(INK, 1.1)


def label_size(arrow: Arrow) -> float:
    return STUB_LABEL_SIZE if arrow.is_stub else LABEL_SIZE


class Rect(NamedTuple):
    """By its centre and its size."""

    x: float
    y: float
    width: float
    height: float

    @classmethod
    def around(cls, centre: Floats, size: tuple[float, float]) -> "Rect":
        return cls(float(centre[0]), float(centre[1]), *size)

    @property
    def centre(self) -> Floats:
        return np.array([self.x, self.y])

    @property
    def half(self) -> Floats:
        return np.array([self.width / 2, self.height / 2])

    def distance(self, points: Floats) -> Floats:
        outside = np.maximum(np.abs(points - self.centre) - self.half, 0)
        return np.asarray(np.hypot(outside[..., 0], outside[..., 1]))


@dataclass(frozen=True)
class Label:
    """`rect` bounds its ink."""

    maths: Maths
    rect: Rect
    size: float
    colour: str


@dataclass(frozen=True)
class Box:
    node: Node
    rect: Rect
    label: Label

    @property
    def layers(self) -> list[Rect]:
        """From the back. Folded strata look like a stack of cards."""
        depths = (2, 1, 0) if self.node.is_folded else (0,)
        return [self.rect._replace(x=self.rect.x + FOLD * depth, y=self.rect.y + FOLD * depth) for depth in depths]

    @property
    def outline(self) -> Rect:
        (x, y, width, height), depth = self.rect, 2 * FOLD * self.node.is_folded
        return Rect(x + depth / 2, y + depth / 2, width + depth, height + depth)


@dataclass
class Stroke:
    """`curve` holds the control points of a chain of cubic Béziers, which ends at the tip of the arrow."""

    arrow: Arrow
    curve: Floats
    label: Label | None = None

    def parts(self) -> tuple[Floats, Floats]:
        """The shaft, stopped inside the head, and the corners of the head."""
        length, tip = 4.2 + 2.3 * ink_of(self.arrow).width, self.curve[-1]
        points = sampled(self.curve, 1.0)
        back = points[np.abs(np.hypot(*(points - tip).T) - length).argmin()]
        along = (tip - back) / (np.hypot(*(tip - back)) or 1) * length
        across = np.array([-along[1], along[0]]) * 0.38
        shaft = self.curve.copy()
        shaft[-2:] -= 0.7 * along
        return shaft, np.array([tip, tip - along + across, tip - 0.78 * along, tip - along - across])


@dataclass
class Scene:
    title: str
    boxes: dict[str, Box]
    strokes: list[Stroke] = field(default_factory=list)
    key: list[Label] = field(default_factory=list)

    @property
    def labels(self) -> list[Label]:
        return [stroke.label for stroke in self.strokes if stroke.label] + self.key

    def bounds(self, margin: float = 8) -> Rect:
        rects = [box.outline for box in self.boxes.values()] + [label.rect for label in self.labels]
        corners = [np.array([rect.centre - rect.half, rect.centre + rect.half]) for rect in rects]
        points = np.concatenate(corners + [sampled(stroke.curve) for stroke in self.strokes])
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        return Rect(*((low + high) / 2).tolist(), *(high - low).tolist())


def on_curve(controls: Floats, places: Floats) -> Floats:
    t = places[:, None]
    return np.asarray(np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ controls)


def sampled(curve: Floats, spacing: float = 3.0) -> Floats:
    parts = [curve[start : start + 4] for start in range(0, len(curve) - 1, 3)]
    counts = [int(np.hypot(*np.diff(part, axis=0).T).sum() / spacing) + 2 for part in parts]
    return np.concatenate([on_curve(part, np.linspace(0, 1, count)) for part, count in zip(parts, counts, strict=True)])
