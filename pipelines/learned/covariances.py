"""Covariance matrices stored as their upper triangles, row by row."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats

_RIDGE = 1e-3  # of the mean variance: some leads are sums of others, which leaves the matrix singular


def lead_count(width: int) -> int:
    return (math.isqrt(8 * width + 1) - 1) // 2


@cache
def pairs(leads: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The two leads of each column."""
    first, second = np.triu_indices(leads)
    return first, second


@cache
def columns(leads: int) -> NDArray[np.intp]:
    """The column of each two leads."""
    first, second = pairs(leads)
    found = np.empty((leads, leads), np.intp)
    found[first, second] = found[second, first] = np.arange(len(first))
    return found


def as_matrices(triangles: Floats) -> Floats:
    return triangles[..., columns(lead_count(triangles.shape[-1]))]


def as_triangles(matrices: NDArray[Any]) -> NDArray[Any]:
    first, second = pairs(matrices.shape[-1])
    return matrices[..., first, second]


def with_ridge(matrices: Floats) -> Floats:
    mean_variance = np.einsum("...ii->...", matrices)[..., np.newaxis, np.newaxis] / matrices.shape[-1]
    return np.asarray(matrices + (_RIDGE * mean_variance + 1e-30) * np.eye(matrices.shape[-1]))


def of_eigenvalues(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(np.maximum(values, 1e-30))[..., np.newaxis, :]) @ vectors.swapaxes(-1, -2))


def repair(triangles: Floats, usual: Floats) -> Floats:
    """Rebuild each rejected lead, which is NaN, as the mix of good leads that it was in the `usual` covariance."""
    if not np.isnan(triangles).any():
        return triangles
    flat, usual = triangles.reshape(-1, triangles.shape[-1]).copy(), with_ridge(as_matrices(usual))
    rejected = np.isnan(flat[:, columns(len(usual)).diagonal()])
    for bad in np.unique(rejected[rejected.any(axis=1)], axis=0):
        mix, rows = np.linalg.solve(usual[np.ix_(~bad, ~bad)], usual[~bad]), (rejected == bad).all(axis=1)
        rebuilt = as_triangles(mix.T @ as_matrices(flat[rows])[:, ~bad][:, :, ~bad] @ mix)
        flat[rows] = np.where(np.isnan(flat[rows]), rebuilt, flat[rows])
    return flat.reshape(triangles.shape)


def singular_values(triangles: Floats) -> Floats:
    return np.asarray(np.linalg.svd(as_matrices(triangles), compute_uv=False, hermitian=True))


def tangent(triangles: Floats, whitening: Floats) -> Floats:
    """The matrix logarithm about a reference, scaled so that a row's length is its Riemannian distance from it."""
    logarithms = of_eigenvalues(np.log, whitening @ with_ridge(as_matrices(triangles)) @ whitening)
    first, second = pairs(len(whitening))
    return np.asarray(as_triangles(logarithms) * np.where(first == second, 1, math.sqrt(2)))
