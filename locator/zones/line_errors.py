"""Errors that all lines of a zone share, as currents drawn at their terminals.

A change δZ of a line's series impedance changes the current i at each of its ends by -Y δZ i.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feeders.network.model import Branch, Matrix
from feeders.network.nodal import Indices, for_products
from locator.zones.terminals import Terminals, on_each_row

# The earth's share of the R and the X of a one-wire line, whose matrix does not show it. By Carson's
# equations for a 1/0 conductor with its neutral, as on the laterals of the IEEE test feeders.
_EARTH_SHARES = (0.25, 0.45)


def _changes(impedances: Matrix) -> Matrix:
    """Each line's δZ if its conductors' resistance, its earth-return term or its length were doubled."""
    size, own = impedances.shape[1], impedances.diagonal(axis1=1, axis2=2)
    if size > 1:
        earth = (impedances.sum(axis=(1, 2)) - own.sum(axis=1))[:, None] / (size * (size - 1))
    else:
        earth = _EARTH_SHARES[0] * own.real + 1j * _EARTH_SHARES[1] * own.imag
    conductors = (own - earth).real[:, None] * np.eye(size)
    return np.stack(np.broadcast_arrays(conductors, earth[:, None], impedances), axis=1)


def _blocks(lines: Sequence[Branch]) -> list[Matrix]:
    """Each line's -Y δZ, with a row for each of its three errors. Lines of one width are done together."""
    admittances = [line.series_admittance for line in lines]
    blocks: dict[int, Matrix] = {}
    for width in set(map(len, admittances)):
        numbers = [k for k, admittance in enumerate(admittances) if len(admittance) == width]
        alike = np.array([admittances[k] for k in numbers])
        products = -alike[:, None] @ _changes(np.asarray(np.linalg.inv(alike)))
        blocks.update(zip(numbers, products.reshape(len(numbers), 3, -1), strict=True))
    return [blocks[k] for k in range(len(lines))]


class SharedLineErrors:
    """`places` are terminals, one for each row of the zone's responses on which a primary line ends."""

    def __init__(self, terminals: Terminals, rows: Indices, is_primary: NDArray[np.bool_]) -> None:
        """`rows` and `is_primary` have an entry for each terminal. A service drop's error moves no answer."""
        primary, starts = set(terminals.owner[is_primary].tolist()), terminals.start.tolist()
        lines = {
            index: line
            for index, line in enumerate(terminals.elements)
            if index in primary and isinstance(line, Branch) and line.is_line
        }
        pairs: list[tuple[int, int]] = []
        blocks = [np.zeros((3, 0), complex)]
        for index, block in zip(lines, _blocks([*lines.values()]), strict=True):
            start, stop = starts[index : index + 2]
            for end in (range(start, (start + stop) // 2), range((start + stop) // 2, stop)):
                pairs += product(end, end)
                blocks.append(block)
        targets, sources = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        values = np.concatenate(blocks, axis=1)
        _, first, summed = np.unique(rows[targets], return_index=True, return_inverse=True)
        self.places: Indices = targets[first]
        stacked = (summed + len(first) * np.arange(3)[:, None]).ravel()
        shape = (3 * len(first), len(rows))
        self._operator = for_products(
            sparse.csr_array((values.ravel(), (stacked, np.tile(sources, 3))), shape)
        )

    def drawn(self, currents: Matrix) -> Matrix:
        """From rows of the terminals' currents: shape (rows; conductor, earth and length; places)."""
        return on_each_row(self._operator, currents).reshape(len(currents), 3, len(self.places))
