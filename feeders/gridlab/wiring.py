"""Which of a GLM file's objects make buses, and how its links join them."""

from collections import defaultdict

import networkx as nx

from feeders.engine import FeederError
from feeders.gridlab.glm import Glm, Object
from feeders.gridlab.selection import LINKS, NODES


class Wiring:
    """The primary network. It also edits the objects into forms that GridLAB-D's Newton solver survives."""

    def __init__(self, glm: Glm, objects: list[Object]) -> None:
        self._glm = glm
        lone_banks = [
            each for each in objects if each.kind == "capacitor" and "parent" not in each.properties
        ]
        self.objects = [*map(self._host, lone_banks), *objects]
        self.nodes = [each for each in self.objects if each.kind in NODES]
        self.links = [e for e in objects if e.kind in LINKS and glm.referred(e, "from").kind in NODES]
        if not self.nodes or not self.links:
            raise FeederError("it defines no network: name the feeder's main file")
        self.roots = [each for each in self.nodes if self.root(each) is each]
        self.swings = [each for each in self.nodes if each.word("bustype") == "SWING"]
        if not self.swings:  # the sweep solver starts from whichever node nothing feeds
            fed = {self.ends(link)[1] for link in self.links}
            self.swings = [each for each in self.roots if each not in fed][:1]
        _require_distinct(self.roots)
        _require_distinct(self.links)
        self._require_joined()
        self._fit_nodes_to_links()

    def root(self, node: Object) -> Object:
        """A child node is part of its parent's bus."""
        seen = [node]
        while "parent" in node.properties:
            node = self._glm.referred(node, "parent")
            if node in seen:
                raise FeederError(f"{node} is its own ancestor")
            seen.append(node)
        return node

    def ends(self, link: Object) -> tuple[Object, Object]:
        return self.root(self._glm.referred(link, "from")), self.root(self._glm.referred(link, "to"))

    def buses(self, link: Object) -> tuple[str, str]:
        first, second = self.ends(link)
        return first.name, second.name

    def _host(self, bank: Object) -> Object:
        """A node for a capacitor that is itself a bus, on which GridLAB-D would crash."""
        kept = {key: value for key, value in bank.properties.items() if key in ("phases", "nominal_voltage")}
        host = self._glm.add("node", bank.where, {"name": bank.name, **kept})
        bank.properties["parent"] = host.handle
        return host

    def _require_joined(self) -> None:
        """GridLAB-D gives nonsense, and no error, for a node that nothing feeds."""
        graph = nx.Graph(map(self.ends, self.links))
        graph.add_node("supply")
        graph.add_edges_from(("supply", self.root(swing)) for swing in self.swings)
        joined = nx.node_connected_component(graph, "supply")
        for node in self.roots:
            if node not in joined:
                raise FeederError(f"{node} is joined to no swing bus")

    def _fit_nodes_to_links(self) -> None:
        """It does the same for a phase that no link brings, which the sweep solver lets pass."""
        brought: dict[Object, set[str]] = defaultdict(set)
        for link in self.links:
            for key, end in zip(("from", "to"), self.ends(link), strict=True):
                link.properties[key] = end.handle
                brought[end].update(link.word("phases"))
        for node in self.nodes:
            absent = set("ABC") - brought[self.root(node)]
            node.properties["phases"] = "".join(p for p in node.word("phases") if p not in absent)


def _require_distinct(objects: list[Object]) -> None:
    seen: dict[str, Object] = {}
    for each in objects:
        if seen.setdefault(each.name, each) is not each:
            raise FeederError(f"{each} and {seen[each.name]} need names that differ by more than letter case")
