"""How far out a point lies in a zonotope about the origin: 1 is its edge. In NumPy."""

import numpy as np

from fdigen.scalar.matrix import Floats

# Facets cost generators^2 operations in two dimensions and generators^3 in three.
MOST_GENERATORS = {1: np.inf, 2: 400, 3: 48}


def is_affordable(size: int, generators: int) -> bool:
    return generators <= MOST_GENERATORS.get(size, 0)


def facet_normals(generators: Floats) -> Floats:
    """A row for each facet of a zonotope in up to three dimensions."""
    columns = generators.T
    if len(generators) == 1:
        return np.ones((1, 1))
    if len(generators) == 2:
        return columns[:, ::-1] * [-1.0, 1.0]
    first, second = np.triu_indices(len(columns), 1)
    return np.cross(columns[first], columns[second])


def gauge(generators: Floats, points: Floats, directions: Floats) -> Floats:
    """For points in rows. Exact along the facets' normals; along any others, never too large."""
    reaches = np.abs(directions @ generators).sum(axis=1)
    live = reaches > 0
    return (np.abs(points @ directions[live].T) / reaches[live]).max(axis=-1, initial=0.0)


def telling_direction(generators: Floats, point: Floats, rounds: int) -> Floats:
    """Nearly the direction in which a point lies furthest out, by reweighted least squares.

    Leading axes are a batch. With no rounds, it is the best direction for Gaussian noise.
    """
    weighted, transposed = generators, np.swapaxes(generators, -1, -2)
    for remaining in range(rounds, -1, -1):
        shape = weighted @ transposed
        ridge = 1e-12 * np.trace(shape, axis1=-1, axis2=-2)[..., None, None] + 1e-30
        direction = np.linalg.solve(shape + ridge * np.eye(point.shape[-1]), point[..., None])
        if remaining:
            reach = np.abs(np.swapaxes(direction, -1, -2) @ generators)
            reach /= reach.max(axis=-1, keepdims=True) + 1e-300
            weighted = generators / (reach + 1e-3)
    return direction[..., 0]
