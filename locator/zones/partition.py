"""Cuts a network at its μPMUs into zones, each of which can be checked against its own channels."""

from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace

from feeders.network.model import Branch, Generator, Load, Network, Shunt, Source, conductor
from feeders.network.topology import Parts
from synchrophasors.channels import Channel


@dataclass
class Piece:
    """The parts of one zone. Its branches stand open wherever a μPMU cuts them."""

    branches: list[Branch] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    voltages: list[Channel] = field(default_factory=list)  # of its own buses
    leaving: list[Channel] = field(default_factory=list)  # currents from its buses into cut branches
    entering: list[Channel] = field(default_factory=list)  # currents into its own cut branches
    inner: list[Channel] = field(default_factory=list)  # currents whose voltage is not measured

    @property
    def identity(self) -> Hashable:
        """The same for two pieces of one feeder if they have the same parts, switched and measured alike."""
        return (
            tuple((branch.element, *(end.open for end in branch.terminals)) for branch in self.branches),
            tuple(load.name for load in self.loads),
            (*self.shunts, *self.sources, *self.generators),
            *(tuple(channels) for channels in (self.voltages, self.leaving, self.entering, self.inner)),
        )

    def within(self, network: Network) -> Network:
        """The network with only these parts."""
        return replace(
            network,
            sources=tuple(self.sources),
            branches=tuple(self.branches),
            shunts=tuple(self.shunts),
            loads=tuple(self.loads),
            generators=tuple(self.generators),
        )


def cut_network(network: Network, channels: Collection[Channel]) -> list[Piece]:
    """Cut each conductor on which both voltage and current are measured. Unseen pieces are left out.

    A μPMU's own bus becomes a zone too, whose one check is its current balance.
    """
    measured = set(channels)
    metered = {channel.element for channel in measured}
    branches, cuts, inner = [], [], []
    for branch in network.branches:
        if branch.element not in metered:
            branches.append(branch)
            continue
        ends = []
        for end in branch.terminals:
            opened = set(end.open)
            for phase in end.phases:
                current = Channel(end.bus, branch.element, phase)
                if current not in measured or conductor(phase) in end.open:
                    continue
                if Channel(end.bus, None, phase) in measured:
                    cuts.append(current)
                    opened.add(conductor(phase))
                else:
                    inner.append(current)
            ends.append(end if opened == end.open else replace(end, open=frozenset(opened)))
        branches.append(replace(branch, terminals=tuple(ends)))

    number = Parts(
        (branch, end.bus)
        for branch in branches
        for end in branch.terminals
        if any(set(end.conductors) - end.open if end.open else end.conductors)  # ground is conductor 0
    )
    of_element: dict[str | None, int] = {b.element: number[b] for b in branches if b.element in metered}
    pieces: dict[int, Piece] = defaultdict(Piece)
    for branch in branches:
        pieces[number[branch]].branches.append(branch)
    for shunt in network.shunts:
        pieces[number[shunt.terminal.bus]].shunts.append(shunt)
    for source in network.sources:
        pieces[number[source.terminal.bus]].sources.append(source)
    for load in network.loads:
        pieces[number[load.bus]].loads.append(load)
    for generator in network.generators:
        pieces[number[generator.bus]].generators.append(generator)
    for channel in channels:
        if channel.is_voltage:
            pieces[number[channel.bus]].voltages.append(channel)
    for channel in dict.fromkeys(cuts):
        pieces[number[channel.bus]].leaving.append(channel)
        pieces[of_element[channel.element]].entering.append(channel)
    for channel in dict.fromkeys(inner):
        pieces[of_element[channel.element]].inner.append(channel)
    return [piece for piece in pieces.values() if piece.voltages or piece.entering or piece.inner]
