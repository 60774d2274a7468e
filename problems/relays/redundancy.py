"""Plans that survive the failure of any one relay, and taking relays out of them again."""

import networkx as nx
import numpy as np

from evojax_wsn.problems.interface import Plan
from evojax_wsn.problems.networks import cut_vertices
from evojax_wsn.problems.plans import SLACK
from evojax_wsn.problems.relays.damage import Damage
from evojax_wsn.problems.relays.model import Reconnection, network
from evojax_wsn.problems.scene import XY

PRUNING = 1_000_000  # vertices that the proofs of one pruning may visit in all
WANDERING = 120_000  # and those of one random walk


class Thinning:
    """A network that survives one failure, and changes to it that networkx proves harmless."""

    def __init__(self, damage: Damage, relays: XY) -> None:
        self.damage, self.xy, self.graph = damage, relays.copy(), network(damage, relays)
        self.segments, self.present, self.work = range(len(relays), len(self.graph)), np.ones(len(relays), bool), 0

    def _survives(self) -> bool:
        self.work += len(self.graph)
        return nx.is_connected(self.graph) and not cut_vertices(self.graph, self.segments)

    def _relink(self, relay: int, neighbours: set[int] | None) -> bool:
        """Give a relay these links, or remove it, if the network then still survives."""
        before = set(self.graph[relay])
        lost = before - (neighbours or set())
        if any(vertex in self.segments and self.graph.degree[vertex] <= 2 for vertex in lost):
            return False
        self.graph.remove_node(relay)
        self.graph.add_edges_from((relay, vertex) for vertex in neighbours or ())
        if not lost or self._survives():
            self.present[relay] = neighbours is not None
            return True
        self.graph.remove_nodes_from([relay])
        self.graph.add_edges_from((relay, vertex) for vertex in before)
        return False

    def prune(self, relays: list[int], budget: int) -> None:
        for relay in relays:
            if self.work < budget and self.present[relay]:
                self._relink(relay, None)

    def wander(self, random: np.random.RandomState) -> None:
        """Move relays at random. Wherever one gains a link, see whether a relay near it has become needless."""
        budget, damage = self.work + min(WANDERING, 100 * len(self.graph) ** 2), self.damage
        while self.work < budget:
            self.work += 8
            relay = int(random.choice(np.flatnonzero(self.present)))
            point = (
                self.xy[relay] + random.normal(size=2) * random.choice([damage.gateway_range, damage.relay_range]) * 0.3
            )
            near = self.present & (np.linalg.norm(self.xy - point, axis=1) <= damage.relay_range * SLACK)
            links = {
                *np.flatnonzero(near).tolist(),
                *(self.segments[damage.labels[row]] for row in damage.sensors_near(point)),
            } - {relay}
            before = set(self.graph[relay])
            if len(links) >= max(len(before) - 1, 2) and self._relink(relay, links):
                self.xy[relay] = point
                rivals = {other for gained in links - before for other in self.graph[gained]} | (
                    before if links - before else set()
                )
                self.prune(sorted(other for other in rivals if other not in self.segments), budget)


def thinned(damage: Damage, relays: XY, seed: int | None = None) -> XY:
    """Without the relays that survival does not need. With a seed, after a random walk that makes more so."""
    thinning = Thinning(damage, relays)
    thinning.prune(list(range(len(relays))), PRUNING)
    if seed is not None:
        thinning.wander(np.random.RandomState(seed))
    return thinning.xy[thinning.present]


def as_plan(model: Reconnection, relays: XY) -> Plan:
    """From relays that connect the network. To survive a failure, each gets a twin where one is needed."""
    if model.scenario.survive_one_failure and len(relays):
        relays = thinned(model.damage, np.vstack([relays, relays]))
    return {"relays": relays.tolist()}
