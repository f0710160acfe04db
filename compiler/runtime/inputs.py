"""From a caller's parameters, initial values and scenario to the constants and first state of each member."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmpc.compiler.runtime.system import Floats, Shape, System, Term, pack, select_members

Values = Mapping[str, ArrayLike] | None
# A value and the element that it is for; None stands for the whole array.
Setting = tuple[int | None, Any]
_PLAIN_NUMBERS = (float, int)
_SETTABLE = ("parameter", "compartment", "variable")


class Defaults(dict[str, Any]):
    """A dictionary that refuses changes, since they would have no effect. Its copies are plain."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("the defaults are fixed; pass other values as params={...}")

    __setitem__ = __delitem__ = __ior__ = update = _refuse

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


@dataclass(slots=True)
class Inputs:
    """`batch` is the shape that the caller's arrays broadcast to, and is empty for a single run."""

    p: SimpleNamespace
    y: Floats
    batch: Shape
    notes: list[str] = field(default_factory=list)
    cache: dict[str, Any] = field(default_factory=dict)
    # The constants that differ from the defaults, if that is known to be all that differs.
    changed: dict[str, Any] | None = None

    @property
    def width(self) -> int:
        return int(self.y.shape[1])

    def members(self, chosen: Any) -> "Inputs":
        y = self.y[:, chosen]
        return Inputs(select_members(self.p, chosen), y, (y.shape[1],))


def prepare(system: System, params: Values, initial: Values, scenario: str | None) -> Inputs:
    if not initial and scenario is None and (inputs := _from_defaults(system, params)):
        return inputs
    settings: dict[str, list[Setting]] = {}
    notes = []
    for name, value in _scenario_values(system, scenario, {**(params or {}), **(initial or {})}).items():
        term, element = find_element(system, name)
        settings.setdefault(term.name, []).append((element, _numbers(name, value, term, element)))
    for given, is_initial in ((params, False), (initial, True)):
        # Whole arrays go first, so that an element refines its array in whichever order the two were given.
        for name in sorted(given or (), key=lambda name: "[" in str(name)):
            term, element = find_element(system, name, _SETTABLE)
            require_settable(term, is_initial)
            value = _numbers(name, (given or {})[name], term, element)
            settings.setdefault(term.name, []).append((element, value))
            if term.bounds and not term.bounds[0] <= value.min() <= value.max() <= term.bounds[1]:
                outlier = value.min() if value.min() < term.bounds[0] else value.max()
                notes.append(f"{name} = {outlier:g} is outside its range {term.bounds[0]:g}..{term.bounds[1]:g}")
    inputs = _inputs_from(system, settings)
    inputs.notes = notes
    return inputs


def _from_defaults(system: System, params: Values) -> Inputs | None:
    """The short way, for plain numbers or columns of them, from which nothing is computed beforehand."""
    if "defaults" not in system.cache:
        system.cache["defaults"] = _inputs_from(system, {})
    defaults: Inputs = system.cache["defaults"]
    if not params:
        return defaults
    changed: dict[str, Any] = {}
    width = 0
    for name, value in params.items():
        attribute, low, high = system.plain_parameters.get(name, ("", 0, 0))
        if attribute and isinstance(value, _PLAIN_NUMBERS) and low <= value <= high:
            changed[attribute] = np.float64(value)
            continue
        if isinstance(value, list) and all(isinstance(each, _PLAIN_NUMBERS) for each in value):
            value = np.array(value)
        is_column = type(value) is np.ndarray and value.ndim == 1 and value.dtype == float and len(value) > 1
        column: Any = value
        if not (attribute and is_column and width in (0, len(column))):
            return None
        # Several times quicker than `min` and `max`, and as sure to find a NaN.
        if not low <= column[column.argmin()] <= column[column.argmax()] <= high:
            return None
        changed[attribute], width = column.copy(), len(column)
    p = SimpleNamespace()
    vars(p).update(vars(defaults.p) | changed)
    if width:
        return Inputs(p, defaults.y.repeat(width, axis=1), (width,), [], {}, changed)
    return Inputs(p, defaults.y, (), [], {}, changed)


def closest(name: str, known: Iterable[str]) -> str:
    names = list(known)
    close = [other for other in names if other.casefold() == name.casefold()]
    close = close or difflib.get_close_matches(name, names[:2000], n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names[:20])}" if names else "the model has none"


def find_element(system: System, name: str, offered: tuple[str, ...] = ()) -> tuple[Term, int | None]:
    """The term that a name such as `beta` or `S[child,north]` belongs to, and the element's place in it.

    For an unknown name, only the `offered` kinds are suggested, if any are given.
    """
    if name in system.by_name:
        return system.by_name[name], None
    array, _, subscripts = str(name).partition("[")
    term = system.by_name.get(array)
    if term is None:
        known = [
            term.name
            for term in system.by_name.values()
            if " " not in term.name and term.kind in (offered or (term.kind,))
        ]
        raise ValueError(f"unknown name '{name}'; {closest(array, known)}")
    wanted = [re.sub(r'^"([^"]+)"$', r"\1", label.strip()) for label in subscripts.removesuffix("]").split(",")]
    labels = term.places
    if len(wanted) != len(labels) or any(label not in known for label, known in zip(wanted, labels, strict=True)):
        raise ValueError(f"'{array}' has no element '{name}'; {closest(name, term.element_names)}")
    return term, int(np.ravel_multi_index(tuple(map(dict.__getitem__, labels, wanted)), term.shape))


def _scenario_values(system: System, scenario: str | None, given: Mapping[str, Any]) -> Mapping[str, Any]:
    if scenario is None:
        return {}
    if scenario not in system.scenarios:
        raise ValueError(f"unknown scenario '{scenario}'; {closest(str(scenario), system.scenarios)}")
    arrays_given = {str(name).partition("[")[0] for name in given}
    for name in system.scenarios[scenario]:
        changed = arrays_given.intersection(system.scenario_inputs.get((scenario, name), ()))
        if changed and name not in given and name.partition("[")[0] not in given:
            raise ValueError(f"the scenario '{scenario}' computes {name} from {min(changed)}; set {name} as well")
    return system.scenarios[scenario]


def require_settable(term: Term, is_initial: bool) -> None:
    if term.kind not in _SETTABLE:
        remedy = f"; set {' or '.join(term.set_instead)} instead" if term.set_instead else ""
        raise ValueError(f"'{term.name}' is computed, and cannot be set{remedy}")
    if is_initial == (term.kind == "parameter"):
        raise ValueError(f"'{term.name}' is a {term.kind}; give it in {'params' if is_initial else 'initial'}")


def _numbers(name: str, value: Any, term: Term, element: int | None) -> Any:
    """A value with the batch's axes first and the strata's last."""
    if type(value) is float and math.isfinite(value) and value >= 0 and not term.labels:
        return np.float64(value)
    try:
        if np.iscomplexobj(value) or np.asarray(value).dtype.kind in "SU":
            raise TypeError
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"the value of '{name}' must be a number or an array of numbers") from None
    if not numbers.size or not np.isfinite(numbers).all():
        raise ValueError(f"the value of '{name}' is empty or not a finite number")
    if term.kind == "compartment" and (numbers < 0).any():
        raise ValueError(f"'{name}' is set to {numbers.min():g}, but a compartment is never negative")
    if element is not None or not term.shape:
        return numbers[()]
    if numbers.ndim and numbers.shape[-len(term.shape) :] != term.shape:
        shapes = f"{term.shape}, or (members, {', '.join(map(str, term.shape))}) for a batch"
        raise ValueError(f"the value of '{name}' has shape {numbers.shape}, but needs {shapes}")
    return numbers if numbers.ndim else np.broadcast_to(numbers, term.shape)


def _inputs_from(system: System, settings: dict[str, list[Setting]]) -> Inputs:
    shapes = {
        name: value.shape[: value.ndim - (len(system.by_name[name].shape) if element is None else 0)]
        for name, values in settings.items()
        for element, value in values
        if value.ndim > (len(system.by_name[name].shape) if element is None else 0)
    }
    try:
        batch = np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        sizes = ", ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise ValueError(f"the arrays of a batch must have the same shape: {sizes}") from None

    def given(name: str, default: Any) -> Any:
        for element, value in settings.get(name, ()):
            default = _overridden(default, system.by_name[name].shape, element, value, batch)
        return default if isinstance(default, np.ndarray) else np.float64(default)

    if "parameters" not in system.cache:
        system.cache["parameters"] = {
            system.by_name[name].attribute: np.array(value, dtype=float)[..., None]
            if np.ndim(value)
            else np.float64(value)
            for name, value in system.parameters.items()
        }
    constants = dict(system.cache["parameters"])
    for name in settings:
        if attribute := system.by_name[name].attribute:
            constants[attribute] = given(name, constants[attribute])
    p = SimpleNamespace(**constants)
    with np.errstate(all="ignore"):
        blocks = system.routines["setup"](p, given)
    if batch or system.has_arrays:
        y = pack(blocks, system.state_shapes, math.prod(batch))
    else:
        y = np.array(blocks, dtype=float)[:, None]
    if not y.min() >= 0:
        # Rounding can leave `N - I0 - R0` a hair below zero.
        y[system.is_compartment[:, None] & (y < 0) & (y >= -1e-14 * np.abs(y).max(axis=0))] = 0
    return Inputs(p, y, batch)


def _overridden(default: Any, shape: Shape, element: int | None, value: Any, batch: Shape) -> Any:
    own_shape = shape if element is None else ()
    if value.ndim > len(own_shape):
        value = np.moveaxis(np.broadcast_to(value, batch + own_shape).reshape(-1, *own_shape), 0, -1)
    elif shape:
        value = value[..., None]
    if element is None:
        return value
    whole = np.empty((*shape, max(value.shape[-1], np.shape(default)[-1])))
    whole[...] = default
    whole[np.unravel_index(element, shape)] = value
    return whole
