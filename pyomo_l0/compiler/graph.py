"""The flat record that the reader writes, and its assembly into a tape.

A symbol is a variable, a row of a data matrix, or a node (an operation on rows). A row is an affine function of
symbols.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..numerics.arrays import DENSE_FILL, Array, Matrix, in_fastest_storage, is_dense, with_short_indices
from ..numerics.operations import Operation
from ..numerics.tape import Affine, Layer, Tape


@dataclass
class Data:
    """A data matrix over the free variables, with the share of the fixed ones in `offset`."""

    matrix: Matrix
    columns: Array
    offset: Array


@dataclass
class Graph:
    # symbols
    level: list[int] = field(default_factory=list)
    variables: list[int] = field(default_factory=list)
    data_rows: dict[int, tuple[int, int]] = field(default_factory=dict)
    nodes: dict[int, tuple[Operation, list[int]]] = field(default_factory=dict)
    data: list[Data] = field(default_factory=list)
    # rows, in CSR layout
    symbols: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    ends: list[int] = field(default_factory=lambda: [0])
    offsets: list[float] = field(default_factory=list)

    def symbol(self, level: int = 0) -> int:
        self.level.append(level)
        return len(self.level) - 1

    def row(self, symbols: list[int], factors: list[float], offset: float) -> int:
        self.symbols += symbols
        self.factors += factors
        self.ends.append(len(self.symbols))
        self.offsets.append(offset)
        return len(self.offsets) - 1

    def contents(self, row: int) -> tuple[list[int], list[float], float]:
        span = slice(self.ends[row], self.ends[row + 1])
        return self.symbols[span], self.factors[span], self.offsets[row]

    def node(self, operation: Operation, rows: list[int]) -> int:
        inputs = self.symbols[self.ends[rows[0]] :]  # a node's rows are the latest ones
        symbol = self.symbol(1 + max(map(self.level.__getitem__, inputs), default=0))
        self.nodes[symbol] = (operation, rows)
        return symbol


def assemble(graph: Graph, outputs: list[int]) -> Tape:
    """Returns the tape of these outputs, without unused nodes. Nodes of one depth and operation become a layer."""
    rows = sparse.csr_array(
        (np.array(graph.factors, dtype=float), np.array(graph.symbols, dtype=int), np.array(graph.ends)),
        shape=(len(graph.offsets), len(graph.level)),
    )
    rows.sum_duplicates()
    rows.eliminate_zeros()
    # Each symbol's source (0: variables; positive: a layer; negative: a data matrix) and its place there.
    source, place = np.zeros(len(graph.level), dtype=int), np.zeros(len(graph.level), dtype=int)
    place[graph.variables] = np.arange(len(graph.variables))
    for symbol, (which, row) in graph.data_rows.items():
        source[symbol], place[symbol] = -1 - which, row
    uses_data = abs(rows) @ (source < 0).astype(float) > 0

    groups: dict[tuple[int, Operation, bool], list[int]] = defaultdict(list)
    needed = np.zeros(len(graph.level), dtype=bool)
    needed[rows[outputs].indices] = True
    for symbol in reversed(graph.nodes):
        if needed[symbol]:
            operation, arguments = graph.nodes[symbol]
            needed[rows.indices[rows.indptr[arguments[0]] : rows.indptr[arguments[-1] + 1]]] = True
            groups[graph.level[symbol], operation, bool(uses_data[arguments[-1]])].append(symbol)
    ordered = [(key[1], groups[key][::-1]) for key in sorted(groups, key=lambda key: key[0])]
    widths = {0: len(graph.variables), **{-1 - k: data.matrix.shape[0] for k, data in enumerate(graph.data)}}
    for k, (_, symbols) in enumerate(ordered, start=1):
        source[symbols], place[symbols], widths[k] = k, np.arange(len(symbols)), len(symbols)
    offsets = np.array(graph.offsets, dtype=float)

    def affine(chosen: list[int]) -> Affine:
        entries, offset = rows[chosen].tocoo(), offsets[chosen]
        sources = source[entries.col]
        parts: dict[int, Matrix] = {}
        for k in np.unique(sources).tolist():
            mine = sources == k
            places = entries.row[mine], place[entries.col[mine]]
            part = with_short_indices(sparse.csr_array((entries.data[mine], places), shape=(len(chosen), widths[k])))
            if k < 0:
                offset = offset + part @ graph.data[-1 - k].offset
                part, k = _over_variables(part, graph.data[-1 - k], widths[0]), 0
            parts[k] = parts[k] + part if k in parts else part
        return Affine({k: in_fastest_storage(part) for k, part in parts.items()}, offset)

    layers = []
    for operation, symbols in ordered:
        arguments_by_position = zip(*(graph.nodes[symbol][1] for symbol in symbols), strict=True)
        layers.append(Layer(operation, [affine(list(chosen)) for chosen in arguments_by_position]))
    return Tape(len(graph.variables), layers, affine(outputs))


def _over_variables(selector: Matrix, data: Data, size: int) -> Matrix:
    count = len(data.columns)
    distinct = len(np.unique(data.columns)) == count
    if is_dense(data.matrix) and distinct and selector.nnz * count > DENSE_FILL * selector.shape[0] * size:
        product = np.zeros((selector.shape[0], size))
        product[:, data.columns] = selector @ data.matrix
        return product
    spread = sparse.csr_array((np.ones(count), (np.arange(count), data.columns)), shape=(count, size))
    return selector @ sparse.csr_array(data.matrix) @ with_short_indices(spread)
