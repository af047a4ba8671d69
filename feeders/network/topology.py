"""How a network hangs together: what is supplied, what lies upstream, and where it loops."""

from collections import defaultdict, deque
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from feeders.network.model import Branch, Load, Network, Node

# Every federate loads this module, and an ordinary run has no need of networkx, which is slow to import.
if TYPE_CHECKING:
    import networkx as nx


class Parts:
    """Numbers the connected parts of a graph, from its links. A node with no link is a part of its own."""

    def __init__(self, links: Iterable[tuple[Hashable, Hashable]]) -> None:
        self._neighbours: dict[Hashable, list[Hashable]] = defaultdict(list)
        for first, second in links:
            self._neighbours[first].append(second)
            self._neighbours[second].append(first)
        self._numbers: dict[Hashable, int] = {}
        self._count = 0

    def __getitem__(self, node: Hashable) -> int:
        """Parts are numbered from 0, in the order in which they are asked for."""
        if node not in self._numbers:
            waiting = [node]
            while waiting:
                if (reached := waiting.pop()) not in self._numbers:
                    self._numbers[reached] = self._count
                    waiting += self._neighbours[reached]
            self._count += 1
        return self._numbers[node]


def bus_graph(network: Network) -> "nx.Graph":
    """Buses joined by closed branches. Each edge lists its `branches`: a bank has several."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(network.base_volts)
    for branch in network.branches:
        if branch.is_open:
            continue
        first, *others = dict.fromkeys(branch.buses)
        for other in others:
            if not graph.has_edge(first, other):
                graph.add_edge(first, other, branches=[])
            graph[first][other]["branches"].append(branch)
    return graph


@dataclass(frozen=True)
class Tree:
    """The supplied buses, as a search from the source meets them. `depth` is in that order."""

    depth: dict[str, int]
    parent: dict[str, str]

    def upstream_bus(self, branch: Branch) -> str:
        """The end of a branch that is nearest the source."""
        return min(branch.buses, key=lambda bus: self.depth.get(bus, len(self.depth)))

    def path(self, bus: str) -> list[str]:
        """The buses from `bus` up to the source."""
        buses = [bus]
        while buses[-1] in self.parent:
            buses.append(self.parent[buses[-1]])
        return buses


def supply_tree(network: Network) -> Tree:
    depth = {source.terminal.bus: 0 for source in network.sources}
    parent: dict[str, str] = {}
    queue = deque(depth)
    while queue:
        bus = queue.popleft()
        for branch in network.branches_at[bus]:
            if branch.is_open:
                continue
            for other in branch.buses:
                if other not in depth:
                    depth[other], parent[other] = depth[bus] + 1, bus
                    queue.append(other)
    return Tree(depth, parent)


def supplied_nodes(network: Network) -> set[Node]:
    """The phase nodes that closed conductors join to a source."""
    joined: dict[Node, list[Node]] = defaultdict(list)
    for branch in network.branches:
        for group in branch.coupled_nodes:
            for node in group:
                joined[node] += group
    supplied: set[Node] = set()
    waiting = [(source.terminal.bus, n) for source in network.sources for n in source.terminal.conductors]
    while waiting:
        if (node := waiting.pop()) not in supplied:
            supplied.add(node)
            waiting += joined[node]
    return {node for node in supplied if 1 <= node[1] <= 3}


def unserved_power(loads: Iterable[Load], supplied: Collection[Node]) -> float:
    """The watts of the loads' legs that end on a phase with no supply."""
    return sum(
        load.power.real / len(load.legs)
        for load in loads
        for leg in load.legs
        if any(1 <= n <= 3 and (load.bus, n) not in supplied for n in leg)
    )


def find_loop(network: Network) -> list[str]:
    """The branches of one closed loop, or nothing where the network is radial.

    Single-phase branches that run side by side on different phases form no loop.
    """
    import networkx as nx

    graph = nx.MultiGraph()
    for branch in network.branches:
        first, last = branch.terminals[0], branch.terminals[1]
        if branch.is_open or first.bus == last.bus:
            continue
        # Two windings of an open-delta bank share a conductor without closing a loop.
        width = 1 if branch.element.startswith("transformer.") and len(first.conductors) == 2 else 3
        for near, far in zip(first.conductors[:width], last.conductors, strict=False):
            if 1 <= near <= 3 and 1 <= far <= 3 and near not in first.open and far not in last.open:
                graph.add_edge((first.bus, near), (last.bus, far), key=branch.element)
    if graph.number_of_edges() == len(graph) - nx.number_connected_components(graph):
        return []
    return list(dict.fromkeys(edge[2] for edge in nx.find_cycle(graph)))


def line_distance(network: Network, first: str, second: str) -> int | None:
    """How many lines apart two lines lie: 0 for the same line, 1 for neighbours, None if unconnected.

    Switches, regulators and transformers between them do not count.
    """
    if first == second:
        return 0
    goal = set(network.lines[second].buses)
    queue = deque((bus, 1) for bus in network.lines[first].buses)
    seen = set()
    while queue:
        bus, steps = queue.popleft()
        if bus in goal:
            return steps
        if bus in seen:
            continue
        seen.add(bus)
        for branch in network.branches_at[bus]:
            if branch.is_open:
                continue
            if branch.is_line and not branch.is_switch:
                queue.extend((other, steps + 1) for other in branch.buses)
            else:
                queue.extendleft((other, steps) for other in branch.buses)
    return None
