"""Operations on strata and tables that the equations use. The last axis of every array is the batch."""

from typing import Any

import numpy as np

from cmpc.compiler.runtime.system import Floats, Indices, Shape


def table(values: Any) -> Floats:
    return np.asarray(values, dtype=float)[..., None]


def sparse(shape: Shape, entries: dict[int, float]) -> Floats:
    """An array of zeros, but for these entries, which are counted in row order."""
    values = np.zeros(shape)
    values.flat[list(entries)] = list(entries.values())
    return values


def spread(value: Any, shape: Shape) -> Floats:
    """Give a value an entry for each stratum, whether or not it differs between them."""
    return np.broadcast_to(value, (*shape, np.shape(value)[-1] if np.ndim(value) else 1))


def stack(values: list[Any], shape: Shape) -> Floats:
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, values))).reshape((*shape, -1))


def position(values: Floats) -> Indices:
    return values[..., 0].astype(np.intp)


def scatter(shape: Shape, where: Any, values: Any) -> Floats:
    """An array of zeros with `values` added at `where`."""
    result = np.zeros((*shape, np.shape(values)[-1] if np.ndim(values) else 1))
    if any(isinstance(part, np.ndarray) for part in (where if isinstance(where, tuple) else (where,))):
        np.add.at(result, where, values)
    else:
        result[where] = values
    return result


def contract(pattern: str, *factors: Floats) -> Floats:
    """Sum a product over strata, in the notation of `np.einsum`, without forming the whole product."""
    inputs, output = pattern.split("->")
    if inputs == "ab,b" and output == "a" and factors[0].shape[-1] == 1:
        return factors[0][..., 0] @ factors[1]
    shared = [factor.shape[-1] == 1 for factor in factors]
    if all(shared):
        return np.asarray(np.einsum(pattern, *(factor[..., 0] for factor in factors)))[..., None]
    subscripts = ",".join(axes if same else axes + "Z" for axes, same in zip(inputs.split(","), shared, strict=True))
    operands = [factor[..., 0] if same else factor for factor, same in zip(factors, shared, strict=True)]
    is_large = max(factor.size for factor in factors) > 50_000
    return np.asarray(np.einsum(f"{subscripts}->{output}Z", *operands, optimize=is_large))


def segment(knots: Floats, x: Any) -> Floats:
    """How many knots `x` has reached, or NaN if it is not a number."""
    return np.where(np.isnan(x), np.nan, np.searchsorted(knots[:, 0], x, side="right"))


def pick(values: Floats, place: Any) -> Floats:
    return np.where(np.isnan(place), np.nan, values[np.nan_to_num(place).astype(np.intp), 0])
