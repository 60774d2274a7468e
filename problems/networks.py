"""Proofs about networks, in networkx."""

from collections.abc import Collection, Hashable

import networkx as nx


def cut_vertices(graph: nx.Graph, terminals: Collection[Hashable]) -> set[Hashable]:
    """The other vertices whose failure would part two terminals. A dead end without a terminal does not count."""
    blocks: list[set[Hashable]] = list(nx.biconnected_components(graph))
    homes: dict[Hashable, set[int]] = {}
    for number, block in enumerate(blocks):
        for vertex in block:
            homes.setdefault(vertex, set()).add(number)
    needed = [{v for v in block if v in terminals or len(homes[v]) > 1} for block in blocks]
    leaves = [number for number, vertices in enumerate(needed) if len(vertices) == 1]
    while leaves:
        number = leaves.pop()
        for vertex in list(needed[number]):
            needed[number].clear()
            homes[vertex].discard(number)
            if vertex not in terminals and len(homes[vertex]) == 1:
                other = next(iter(homes[vertex]))
                needed[other].discard(vertex)
                leaves += [other] * (len(needed[other]) == 1)
    return {vertex for vertex, numbers in homes.items() if len(numbers) > 1 and vertex not in terminals}
