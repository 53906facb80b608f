"""Where to draw the stops, with or without coordinates."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph, csr_array
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

from farekern.model.car import EARTH_RADIUS_KM
from farekern.model.instance import Floats, Instance

_PIVOTS = 60
_MOST_STOPS_TO_REFINE = 500  # refining takes a matrix of all distances


class Layout(NamedTuple):
    points: Floats  # (stops, 2) in km; NaN for a stop that cannot be placed
    geographic: bool
    note: str


def lay_out(instance: Instance) -> Layout:
    """Place the stops by their coordinates or, if most have none, by distances in the network."""
    stops, graph = instance.stops, _graph(instance)
    used = np.diff(graph.indptr) > 0
    used[instance.pairs.destination] = True
    known = used & np.isfinite(stops.lat) & np.isfinite(stops.lon)
    if 2 * known.sum() > used.sum():
        east = (stops.lon - stops.lon[known][0] + 180) % 360 - 180  # across the date line too
        narrowing = np.cos(np.radians(stops.lat[known].mean()))
        points = EARTH_RADIUS_KM * np.radians(np.column_stack([east * narrowing, stops.lat]))
        points[~known] = np.nan
        points -= np.nanmin(points, axis=0)
        if points[known].any():
            missing = int((used & ~known).sum())
            note = f"Stops without coordinates ({missing:,}) are drawn among their neighbours."
            return Layout(_among_neighbours(points, graph), True, note if missing else "")
    points = np.full((len(used), 2), np.nan)
    points[used] = _by_distance(graph[used][:, used])
    note = (
        "The stops lack coordinates, so this is a diagram: they are placed by their distances "
        "through the network, and up is not north."
    )
    return Layout(points, False, note)


def _graph(instance: Instance) -> csr_array:
    """Return the undirected network, with the shortest of parallel arcs and no length of 0."""
    arcs, size = instance.arcs, len(instance.stops.id)
    km = np.maximum(arcs.km, 0.1 * arcs.km.mean() if arcs.km.any() else 1.0)
    order = np.argsort(km, kind="stable")
    ends = np.sort(np.column_stack([arcs.tail, arcs.head]), axis=1)[order]
    ends, first = np.unique(ends, axis=0, return_index=True)
    half = coo_array((km[order][first], (ends[:, 0], ends[:, 1])), shape=(size, size))
    return csr_array(half + half.T)


def _among_neighbours(points: Floats, graph: csr_array) -> Floats:
    """Put each unplaced stop at the mean of its neighbours, if any path leads to a placed one."""
    known = np.isfinite(points[:, 0])
    _, parts = csgraph.connected_components(graph, directed=False)
    free = ~known & np.isin(parts, parts[known])
    if free.any():
        rows = csr_array(csgraph.laplacian((graph > 0).astype(float)))[free]
        points[free] = spsolve(rows[:, free], -(rows[:, known] @ points[known]))
    return points


def _by_distance(graph: csr_array) -> Floats:
    """Scale distances to a few far-flung stops into the plane (Brandes and Pich's pivot MDS)."""
    size = graph.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size, dtype=float), np.zeros(size)])
    rows, nearest = [], np.full(size, np.inf)
    for _ in range(min(size, _PIVOTS)):
        rows.append(csgraph.dijkstra(graph, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, rows[-1])
    squares = _bridged(np.array(rows)) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, strengths, directions = np.linalg.svd(squares, full_matrices=False)
    points = directions[:2].T * np.sqrt(strengths[:2])
    if size <= _MOST_STOPS_TO_REFINE:
        points = _refined(points, _bridged(csgraph.dijkstra(graph)))
    return np.asarray(points)


def _bridged(distances: Floats) -> Floats:
    """Set unconnected parts a little further apart than any connected stops."""
    finite = np.isfinite(distances)
    return np.where(finite, distances, 1.2 * (distances[finite].max() or 1))


def _refined(points: Floats, distances: Floats) -> Floats:
    """Fan out branches that scaling lays on top of each other, by stress majorisation."""
    weights = np.where(distances > 0, distances, np.inf) ** -2.0
    pulls, totals = weights * distances, weights.sum(axis=1, keepdims=True)
    z = points @ np.array([1, 1j])
    z = z + 0.01 * abs(z).max() * np.exp(2.4j * np.arange(len(z)))  # parts stops that coincide
    points = np.column_stack([z.real, z.imag])
    for _ in range(100):
        pushes = pulls / np.maximum(cdist(points, points), 1e-12)
        points = ((weights - pushes) @ points + pushes.sum(axis=1, keepdims=True) * points) / totals
    return points
