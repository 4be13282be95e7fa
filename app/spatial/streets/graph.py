"""Street lines as a graph of straight edges, and the repairs that make its nodes the corners that a driver sees."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from app.spatial.arrays import Floats, Geometries, Ints, Mask
from app.spatial.streets.segments import best_of_each, nearest_on_pieces, number_points, straight_pieces, subdivide

SNAP_M = 3.0  # lines that come this close are meant to meet, or to be one line
CARRIAGEWAY_M = 35.0  # parallel lines of one name that are this close are the two sides of one street
_STEP_M = 15.0
_PARALLEL = 0.9  # the cosine of about 25 degrees
_DOUBLED_SHARE = 0.75
_KEPT_SIDE = np.array([0.39, 0.92])  # any direction will do that few street grids follow


@dataclass(frozen=True, eq=False)
class StreetGraph:
    nodes: Floats  # (nodes, 2), in metres
    edges: Ints  # (edges, 2), the nodes at both ends
    names: Ints  # (edges,); of two names for one edge, the lower number is kept

    @classmethod
    def of(cls, lines: Geometries, names: Ints) -> Self:
        """Lines meet where they share a vertex, or where one ends at another. Doubled lines become one."""
        starts, ends, line = straight_pieces(lines)
        nodes, numbers = number_points(np.concatenate([starts, ends]))
        graph = cls(nodes, numbers.reshape(2, -1).T, names[line])._distinct()._with_near_ends_merged()
        graph = graph._with_crossings()
        graph = graph._snapped(np.where(graph.degrees == 1, SNAP_M, 0))
        single = graph._only(~graph._doubled()[graph.blocks])
        # A side street that met only the carriageway that was dropped is extended to the one that was kept.
        reach = np.where(single.degrees == 1, CARRIAGEWAY_M + SNAP_M, SNAP_M)
        return single._snapped(reach * (single.degrees > 0) * (single.degrees < graph.degrees))

    @cached_property
    def degrees(self) -> Ints:
        return np.bincount(self.edges.ravel(), minlength=len(self.nodes))

    @cached_property
    def blocks(self) -> Ints:
        """For each edge, the number of its block: a run of edges of one name with no corner in it."""
        order = np.argsort(self.edges.ravel(), kind="stable")
        first, second = (order[self.degrees[self.edges.ravel()[order]] == 2] // 2).reshape(-1, 2).T
        same = self.names[first] == self.names[second]
        return components(len(self.edges), first[same], second[same])

    def block_lines(self) -> tuple[Geometries, Ints]:
        """Each block as a LineString, and its name."""
        order = np.argsort(self.blocks, kind="stable")
        grouped = shapely.multilinestrings(self._lines[order], indices=self.blocks[order])
        lines, block = shapely.get_parts(shapely.line_merge(grouped), return_index=True)
        return lines, self.names[best_of_each(self.blocks, np.zeros(len(self.edges)))][block]

    @cached_property
    def _lines(self) -> Geometries:
        return shapely.linestrings(self.nodes[self.edges])

    def _only(self, kept: Mask | Ints) -> Self:
        return replace(self, edges=self.edges[kept], names=self.names[kept])

    def _distinct(self) -> Self:
        low, high = self.edges.min(axis=1), self.edges.max(axis=1)
        best = best_of_each(low * len(self.nodes) + high, self.names.astype(float))
        return replace(self, edges=np.column_stack([low, high]))._only(best[low[best] != high[best]])

    def _merged(self, first: Ints, second: Ints) -> Self:
        """Each pair of nodes becomes one node: whichever has more edges."""
        group = components(len(self.nodes), first, second)
        return replace(self, edges=best_of_each(group, -self.degrees.astype(float))[group][self.edges])._distinct()

    def _with_near_ends_merged(self) -> Self:
        ends = np.flatnonzero(self.degrees == 1)
        return self._merged(*ends[KDTree(self.nodes[ends]).query_pairs(SNAP_M, output_type="ndarray")].T)

    def _split(self, edge: Ints, along: Floats, node: Ints) -> Self:
        """Puts each `node` into its `edge`. `along`, from 0 to 1, orders several nodes in one edge."""
        every = np.arange(len(self.edges))
        edge, node = np.concatenate([every, edge, every]), np.concatenate([self.edges[:, 0], node, self.edges[:, 1]])
        order = np.lexsort((np.concatenate([np.full(len(every), -1), along, np.full(len(every), 2)]), edge))
        edge, node = edge[order], node[order]
        first = np.flatnonzero(edge[1:] == edge[:-1])
        return replace(self, edges=np.column_stack([node[first], node[first + 1]]), names=self.names[edge[first]])

    def _with_crossings(self) -> Self:
        """Makes corners of lines that cross with no shared vertex, if most crossings in the file are like that.

        In a file that does mark its corners with vertices, such a crossing is a bridge.
        """
        a, b = shapely.STRtree(self._lines).query(self._lines)
        apart = (a < b) & (self.edges[a, :, None] != self.edges[b, None, :]).all(axis=(1, 2))
        a, b = a[apart], b[apart]
        starts = self.nodes[self.edges[:, 0]]
        vectors = self.nodes[self.edges[:, 1]] - starts
        with np.errstate(divide="ignore", invalid="ignore"):
            on_a, on_b = (_cross(starts[b] - starts[a], vectors[i]) / _cross(vectors[a], vectors[b]) for i in (b, a))
        crossing = (abs(on_a - 0.5) <= 0.5 + 1e-6) & (abs(on_b - 0.5) <= 0.5 + 1e-6)
        a, b, on_a, on_b = a[crossing], b[crossing], on_a[crossing], on_b[crossing]
        points = starts[a] + on_a[:, None] * vectors[a]
        ends = self.nodes[self.degrees == 1]
        if np.count_nonzero(KDTree(ends).query(points)[0] > SNAP_M) <= np.count_nonzero(self.degrees >= 4):
            return self
        added = np.arange(len(points)) + len(self.nodes)
        graph = replace(self, nodes=np.concatenate([self.nodes, points]))
        graph = graph._split(np.concatenate([a, b]), np.concatenate([on_a, on_b]), np.tile(added, 2))
        tiny = np.hypot(*np.diff(graph.nodes[graph.edges], axis=1)[:, 0].T) < SNAP_M
        return graph._merged(*graph.edges[tiny & (graph.edges.max(axis=1) >= len(self.nodes))].T)

    def _snapped(self, reach: Floats) -> Self:
        """Moves each node that has a `reach`, in metres, to the nearest street within it that it is not part of."""
        loose = np.flatnonzero(reach)
        found, edge = shapely.STRtree(self._lines).query(shapely.points(self.nodes[loose]), "dwithin", reach[loose])
        node = loose[found]
        own = self.edges * len(self.edges) + self.blocks[:, None]
        foreign = ~np.isin(node * len(self.edges) + self.blocks[edge], own)
        node, edge = node[foreign], edge[foreign]
        starts, ends = self.nodes[self.edges[edge].T]
        feet, along = nearest_on_pieces(self.nodes[node], starts, ends - starts)
        best = best_of_each(node, np.hypot(*(feet - self.nodes[node]).T))
        node, edge, feet, along = node[best], edge[best], feet[best], along[best]

        vertex = self.edges[edge, along.round().astype(np.int64)]
        at_vertex = np.hypot(*(feet - self.nodes[vertex]).T) < SNAP_M
        moved = self.nodes.copy()
        moved[node] = np.where(at_vertex[:, None], self.nodes[vertex], feet)
        graph = replace(self, nodes=moved)._split(edge[~at_vertex], along[~at_vertex], node[~at_vertex])
        return graph._merged(node[at_vertex], vertex[at_vertex])

    def _doubled(self) -> Mask:
        """Which blocks run on top of another, or beside one of the same name, for most of their length."""
        starts, ends = self.nodes[self.edges.T]
        points, steps, edge = subdivide(starts, ends, _STEP_M)
        lengths = np.hypot(*steps.T)
        heading, name, block = steps / np.maximum(lengths, 1e-9)[:, None], self.names[edge], self.blocks[edge]

        def abreast(space: Floats, width: float) -> tuple[Ints, Ints, Floats]:
            """Pairs of parallel steps that lie side by side, both ways round, and the offset from first to second."""
            pairs = KDTree(space).query_pairs(np.hypot(width, _STEP_M / 2), output_type="ndarray")
            pairs = pairs[block[pairs[:, 0]] != block[pairs[:, 1]]]
            i, j = np.concatenate([pairs, pairs[:, ::-1]]).T
            feet, along = nearest_on_pieces(points[i], points[j] - steps[j] / 2, steps[j])
            beside = (abs((heading[i] * heading[j]).sum(axis=1)) > _PARALLEL) & (along > 0) & (along < 1)
            beside &= np.hypot(*(feet - points[i]).T) <= width
            return i[beside], j[beside], (feet - points[i])[beside]

        covered = np.zeros(len(points), bool)
        i, j, _ = abreast(points, SNAP_M)
        covered[i[(name[j] < name[i]) | ((name[j] == name[i]) & (block[j] < block[i]))]] = True
        # With the name as a third coordinate, only steps of one name are neighbours.
        i, _, offset = abreast(np.column_stack([points, name * 10 * CARRIAGEWAY_M]), CARRIAGEWAY_M)
        covered[i[(np.hypot(*offset.T) > SNAP_M) & (offset @ _KEPT_SIDE > 0)]] = True
        return np.bincount(block, lengths * covered) >= _DOUBLED_SHARE * np.bincount(block, lengths)


def components(size: int, first: Ints, second: Ints) -> Ints:
    """The connected component of each of `size` items, given the pairs that are linked."""
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(links, directed=False)[1].astype(np.int64)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
