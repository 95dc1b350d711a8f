"""Matrix products, linear systems and Cholesky's factor."""

import numpy as np

from symgrad.runtime.arrays.layout import Shape, spread_out
from symgrad.runtime.base import Array


def by_sample(x: Array, shape: Shape) -> Array:
    """With the samples first, as NumPy's linear algebra wants them."""
    return np.moveaxis(spread_out(x, shape), -1, 0)


def matrix_product(first: Array, second: Array, left: Shape, right: Shape) -> Array:
    first, second = spread_out(first, left), spread_out(second, right)
    if first.shape[-1] == 1:
        return (first[..., 0] @ second.reshape(right[0], -1)).reshape(left[0], *right[1:], -1)
    if len(right) == 1:
        return np.einsum("ijs,js->is", first, second)
    return np.moveaxis(by_sample(first, left) @ by_sample(second, right), 0, -1)


def symmetric_part(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def without_repeats(matrices: Array) -> tuple[Array, Array]:
    """The first of each run of equal matrices, and which each sample has. In a central difference
    there are only two."""
    changes = np.any(matrices[..., 1:] != matrices[..., :-1], axis=(0, 1))
    firsts = np.concatenate([[True], changes])[: matrices.shape[-1]]
    return matrices[..., firsts], np.cumsum(firsts) - 1


def cholesky_factor(matrix: Array, shape: Shape) -> Array:
    distinct, places = without_repeats(spread_out(matrix, shape))
    try:
        factors = np.linalg.cholesky(symmetric_part(by_sample(distinct, shape)))
    except np.linalg.LinAlgError:
        return np.full((*shape, places.size), np.nan)
    return np.moveaxis(factors, 0, -1).take(places, axis=-1)


def lower_half(matrices: Array) -> Array:
    """The lower triangle, with half the diagonal."""
    size = matrices.shape[-1]
    return matrices * (np.tri(size) - np.eye(size) / 2)


def cholesky_slope(factor: Array, speed: Array, shape: Shape) -> Array:
    """Murray, "Differentiation of the Cholesky Decomposition", 2016, as is the adjoint."""
    factor = by_sample(factor, shape)
    inverse = np.linalg.inv(factor)
    inner = inverse @ symmetric_part(by_sample(speed, shape)) @ inverse.mT
    return np.moveaxis(factor @ lower_half(inner), 0, -1)


def cholesky_adjoint(factor: Array, cotangent: Array, shape: Shape) -> Array:
    factor = by_sample(factor, shape)
    inverse = np.linalg.inv(factor)
    inner = lower_half(factor.mT @ by_sample(cotangent, shape))
    return np.moveaxis(symmetric_part(inverse.mT @ inner @ inverse), 0, -1)


def solved(matrix: Array, vector: Array, shape: Shape) -> Array:
    matrix, vector = spread_out(matrix, shape * 2), spread_out(vector, shape)
    if matrix.shape[-1] == 1:
        return np.linalg.solve(matrix[..., 0], vector)
    places: Array = slice(None)
    if vector.shape[-1] == 1:
        matrix, places = without_repeats(matrix)
    return np.linalg.solve(by_sample(matrix, shape * 2), vector.T[..., None])[places, :, 0].T


def solved_transposed(matrix: Array, vector: Array, shape: Shape) -> Array:
    return solved(spread_out(matrix, shape * 2).swapaxes(0, 1), vector, shape)
