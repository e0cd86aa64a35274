"""The extended formulation of a convex problem: its big-M program, with a variable for each nonlinear term."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...backends.highs import LinearProgram
from ...numerics import limits
from ...numerics.arrays import Array, Matrix, dense, identity_rows, in_fastest_storage, scale_rows, stacked_rows
from ...numerics.convexity import limited_sides, norms_in
from ...numerics.definiteness import is_semidefinite, square_root
from ...numerics.magnitudes import row_max
from ...numerics.operations import SQUARE
from ...numerics.problem import Problem
from ...numerics.quadratics import SumOfProducts, coupled_columns, products_of, quadratic_sources, row_of
from ...numerics.tape import Affine, Layer, Tape
from ..subproblems.support_program import SupportProgram, linear_program_of
from .choices import OPEN, first_choices
from .cuts import NO_COLUMN, Squares, TapeTerms, Terms
from .diagonal import large_diagonal
from .method import NoBound
from .pairs import Pairs

_SMALL_BESIDE_D = 0.2  # of the median d: an eigenvalue of the convex rest below this is small
_WORTH_SHARING = 10  # so many small eigenvalues share one term


@dataclass
class _Side:
    """The row `factors @ v[columns] <= rhs`, for one side of a nonlinear constraint or for the objective."""

    rhs: float
    columns: list[Array] = field(default_factory=list)
    factors: list[Array] = field(default_factory=list)

    def add(self, columns: Array, factors: Array) -> None:
        self.columns.append(columns[factors != 0])
        self.factors.append(factors[factors != 0])


class ExtendedFormulation:
    """A linear program whose first columns and rows are the big-M program's. The problem must be known to be convex."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tape, sparsity = problem, problem.nlp.tape, problem.sparsity
        self.supports = SupportProgram(problem, is_open=sparsity.matters, on=np.ones(sparsity.indicators, dtype=bool))
        self.indicator_columns = self._tape.size + np.arange(len(self.supports.indicators))
        self._indicator_of = np.full(self._tape.size, NO_COLUMN)  # per variable, the column of its open indicator
        entries = np.flatnonzero((first_choices(problem) == OPEN)[sparsity.indicator_of])
        self._indicator_of[entries] = self.supports.binary_columns(entries)
        self._lower: list[Array] = []  # of the added columns
        self._width = self.supports.width
        # Each says matrix @ (x, 1) = v[columns].
        self._definitions: list[tuple[Matrix, Array]] = [(np.zeros((0, self._tape.size + 1)), np.zeros(0, dtype=int))]
        self._squares: list[Squares] = []
        self._shared: list[TapeTerms] = []
        self._norms: list[_Side] = []
        self._others: list[tuple[int, Array, Array, Array]] = []  # a source, its nodes, their weights and epigraphs
        self._square_of = np.full(self._tape.size, NO_COLUMN)  # per variable, the epigraph column of factor * x**2
        self._factor_of = np.zeros(self._tape.size)
        self._sides = self._read_sides()
        self._pairs = Pairs.of(problem)
        self.squares = _joined(self._squares)
        self.terms: list[Terms] = [self.squares, *self._shared, *self._tape_terms()]

    def _read_sides(self) -> list[_Side]:
        nlp, is_nonlinear = self._problem.nlp, self._tape.nonlinear_outputs[1:]
        has_upper, has_lower = (has_side[1:] & is_nonlinear for has_side in limited_sides(nlp))
        sides = [self._side(0, 1.0, 0.0)]
        sides += [self._side(row + 1, 1.0, nlp.row_upper[row]) for row in np.flatnonzero(has_upper).tolist()]
        return sides + [self._side(row + 1, -1.0, nlp.row_lower[row]) for row in np.flatnonzero(has_lower).tolist()]

    def _side(self, output: int, sign: float, rhs: float) -> _Side:
        tape, outputs = self._tape, self._tape.outputs
        side = _Side(sign * (rhs - outputs.offset[output]))
        side.add(np.arange(tape.size), sign * row_of(outputs, 0, output, tape.size))
        self._add_products(side, products_of(tape, outputs, output, sign))
        for source in sorted(set(outputs.parts) - {0, *quadratic_sources(tape)}):
            weights = sign * row_of(outputs, source, output, tape.layers[source - 1].size)
            is_norm = self._is_norm[source - 1] & (weights > 0)
            for node in np.flatnonzero(is_norm).tolist():
                self._add_norm(side, tape.layers[source - 1].arguments[0], node, weights[node])
            nodes = np.flatnonzero((weights != 0) & ~is_norm)
            epigraphs = self._new_columns(len(nodes), -np.inf)
            self._others.append((source, nodes, weights[nodes], epigraphs))
            side.add(epigraphs, np.ones(len(nodes)))
        return side

    @cached_property
    def _is_norm(self) -> list[Array]:
        return [norms_in(self._tape, layer) for layer in self._tape.layers]

    def _new_columns(self, count: int, lower: float) -> Array:
        self._lower.append(np.full(count, lower))
        self._width += count
        return np.arange(self._width - count, self._width)

    def _add_products(self, side: _Side, products: SumOfProducts) -> None:
        """Keeps squares of sums as written if they are sparser than their matrix. The rest is added as a matrix."""
        counts = np.diff(products.left[:, :-1].indptr)
        is_kept = products.is_positive_square & (counts > 1)
        columns = len(np.unique(products.left[np.flatnonzero(is_kept)].indices))
        is_dense = counts[is_kept].sum() > columns**2 / 2 and columns <= limits.RELAXATION_HESSIAN_ORDER
        if is_kept.any() and not is_dense and products.where(~is_kept).is_convex():
            kept, products = products.where(is_kept), products.where(~is_kept)
            epigraphs = self._add_squares(scale_rows(np.sqrt(kept.weights), kept.left))
            side.add(epigraphs, np.ones(len(epigraphs)))
        self._add_matrix(side, products.matrix())

    def _add_matrix(self, side: _Side, form: sparse.csr_array) -> None:
        """Adds a quadratic form as its affine part, squares of single variables, and squares of sums for the rest."""
        size, matrix, last = self._tape.size, form[:-1, :-1], dense(form[[-1]])[0]
        side.add(np.arange(size), 2 * last[:-1])
        side.rhs -= last[-1]
        d, coupled = matrix.diagonal(), coupled_columns(matrix)
        if len(coupled):
            block = dense(matrix[coupled][:, coupled])
            d[coupled] = large_diagonal(2 * block, self._indicator_of[coupled] != NO_COLUMN)
            if not is_semidefinite(rest := block - np.diag(d[coupled])):
                d[coupled], rest = 0.0, block
            if not is_semidefinite(rest):
                raise NoBound("a quadratic is too nearly singular to be known as convex")
            self._add_rest(side, coupled, square_root(rest), d[coupled])
        if (d < 0).any():
            raise NoBound("a quadratic is not convex in a variable that is fixed by its bounds")
        new = np.flatnonzero((d > 0) & (self._square_of == NO_COLUMN))
        self._square_of[new], self._factor_of[new] = self._new_columns(len(new), 0.0), d[new]
        infinite = np.full(len(new), np.inf)
        self._squares.append(Squares(self._square_of[new], d[new], new, self._indicator_of[new], infinite))
        side.add(self._square_of[d > 0], d[d > 0] / self._factor_of[d > 0])

    def _add_rest(self, side: _Side, columns: Array, rows: Array, d: Array) -> None:
        """Adds the squares of dense rows. Squares that are small relative to d share one term, and so one tangent."""
        is_small = np.zeros(len(rows), dtype=bool)
        if d.any():
            is_small = (rows**2).sum(axis=1) < _SMALL_BESIDE_D * np.median(d[d > 0])
        is_small &= np.count_nonzero(is_small) >= _WORTH_SHARING
        wide = _on_columns(rows, columns, self._tape.size + 1)
        epigraphs = self._add_squares(wide[np.flatnonzero(~is_small)])
        side.add(epigraphs, np.ones(len(epigraphs)))
        if is_small.any():
            small, epigraph = in_fastest_storage(wide[np.flatnonzero(is_small)][:, :-1]), self._new_columns(1, 0.0)
            layer = Layer(SQUARE, [Affine({0: small}, np.zeros(small.shape[0]))])
            tape = Tape(self._tape.size, [layer], Affine({1: np.ones((1, layer.size))}, np.zeros(1)))
            self._shared.append(
                TapeTerms(epigraph, tape, np.full(1, NO_COLUMN), np.full(tape.size, NO_COLUMN), self._problem.start)
            )
            side.add(epigraph, np.ones(1))

    def _add_squares(self, rows: Matrix, norm: int = NO_COLUMN) -> Array:
        """Adds the terms (rows @ (x, 1))**2, each over the column `norm` if there is one. Returns their columns."""
        lengths = row_max(rows)
        rows, lengths = rows[np.flatnonzero(lengths)], lengths[lengths > 0]
        bases, epigraphs = self._new_columns(len(lengths), -np.inf), self._new_columns(len(lengths), 0.0)
        self._definitions.append((scale_rows(1 / lengths, rows), bases))
        largest = np.full(len(lengths), np.inf) if norm == NO_COLUMN else 1 / lengths
        self._squares.append(Squares(epigraphs, lengths**2, bases, np.full(len(lengths), norm), largest))
        return epigraphs

    def _add_norm(self, side: _Side, argument: Affine, node: int, weight: float) -> None:
        """Adds t >= |y| as t >= sum(y**2 / t), whose terms need far fewer tangents than the norm as a whole."""
        products = products_of(self._tape, argument, node, constant=argument.offset[node])
        if products.is_positive_square.all():
            rows = scale_rows(np.sqrt(products.weights), products.left)
        else:
            form = products.matrix()
            used = np.unique(form.indices)
            rows = _on_columns(square_root(dense(form[used][:, used])), used, form.shape[1])
        norm, total = self._new_columns(1, 0.0), _Side(0.0)
        epigraphs = self._add_squares(weight * rows, int(norm[0]))
        total.add(epigraphs, np.ones(len(epigraphs)))
        total.add(norm, -np.ones(1))
        self._norms.append(total)
        side.add(norm, np.ones(1))

    def _tape_terms(self) -> list[TapeTerms]:
        """Returns the terms that are neither quadratic nor norms, in two sets: with a perspective and without."""
        epigraphs = np.concatenate([np.zeros(0, dtype=int), *(columns for *_, columns in self._others)])
        parts, first = dict[int, Matrix](), 0
        if not len(epigraphs):
            return []
        for source, nodes, weights, _ in self._others:
            shape = len(epigraphs), self._tape.layers[source - 1].size
            part = sparse.csr_array((weights, (first + np.arange(len(nodes)), nodes)), shape=shape)
            first += len(nodes)
            parts[source] = parts[source] + part if source in parts else part
        tape = Tape(self._tape.size, self._tape.layers, Affine(parts, np.zeros(len(epigraphs)))).pruned()
        indicators = self._only_indicators(tape)
        sets, has_none = [], indicators == NO_COLUMN
        for mask, of_variables in ((~has_none, self._indicator_of), (has_none, np.full(tape.size, NO_COLUMN))):
            if len(terms := np.flatnonzero(mask)):
                selected = tape.selected(terms).pruned()
                sets.append(TapeTerms(epigraphs[terms], selected, indicators[terms], of_variables, self._problem.start))
        return sets

    def _only_indicators(self, tape: Tape) -> Array:
        """Returns the column of the one indicator that switches all of an output's variables, or NO_COLUMN."""
        pattern = sparse.coo_array(tape.pattern().jacobian())
        least, most = np.full(pattern.shape[0], self._width), np.full(pattern.shape[0], NO_COLUMN)
        np.minimum.at(least, pattern.row, self._indicator_of[pattern.col])
        np.maximum.at(most, pattern.row, self._indicator_of[pattern.col])
        return np.where((least == most) & np.isfinite(tape.at(np.zeros(tape.size)).values), most, NO_COLUMN)

    def _matrix(self, sides: list[_Side]) -> sparse.csr_array:
        starts = np.cumsum([0, *(sum(map(len, side.columns)) for side in sides)])
        columns = np.concatenate([np.zeros(0, dtype=int), *(part for side in sides for part in side.columns)])
        factors = np.concatenate([np.zeros(0), *(part for side in sides for part in side.factors)])
        matrix = sparse.csr_array((factors, columns, starts), shape=(len(sides), self._width))
        matrix.sum_duplicates()
        return matrix

    @property
    def constant(self) -> float:
        """The objective's constant, which the program leaves out."""
        return -self._sides[0].rhs

    @cached_property
    def has_perspective(self) -> Array:
        """A mask of the entries that occur in a term with a perspective."""
        mask = self._square_of != NO_COLUMN
        for terms in self.terms:
            if isinstance(terms, TapeTerms) and terms.indicators[0] != NO_COLUMN:
                mask |= terms.tape.nonlinear_variables
        return mask[: self._problem.entries]

    @cached_property
    def term_rows(self) -> tuple[sparse.csr_array, Array]:
        """The rows on the epigraph variables, and their right-hand sides. These are the program's last rows."""
        sides = [*self._sides[1:], *self._norms]
        return self._matrix(sides), np.array([side.rhs for side in sides])

    def row_multipliers(self, of_program: Array) -> Array:
        """Returns the multipliers of the problem's constraints, given those of the program's rows."""
        nlp, is_linear = self._problem.nlp, ~self._problem.nlp.nonlinear_rows
        has_upper, has_lower = (has_side[1:] & ~is_linear for has_side in limited_sides(nlp))
        multipliers, of_terms = np.zeros(nlp.rows), of_program[len(of_program) - len(self.term_rows[1]) :]
        multipliers[is_linear] = of_program[: is_linear.sum()]
        multipliers[has_upper] += of_terms[: has_upper.sum()]
        multipliers[has_lower] -= of_terms[has_upper.sum() : has_upper.sum() + has_lower.sum()]
        return multipliers

    def lifted(self, x: Array) -> Array:
        """Extends a point of the problem by the columns that tangents need, with every indicator on."""
        point = np.append(x, np.ones(self._width - len(x)))
        for rows, columns in self._definitions:
            point[columns] = rows @ np.append(x, 1.0)
        squares, is_of_norm = self.squares, self.squares.is_of_norm
        sums = np.bincount(squares.denominators[is_of_norm], (squares.factors * point[squares.bases] ** 2)[is_of_norm])
        norms = np.unique(squares.denominators[is_of_norm])
        point[norms] = np.sqrt(sums[norms])
        return point

    @cached_property
    def _defining_rows(self) -> tuple[sparse.csr_array, Array]:
        """The equations `matrix @ v + offsets = 0` that define the base of each square."""
        defined = stacked_rows([rows for rows, _ in self._definitions])
        bases = np.concatenate([columns for _, columns in self._definitions])
        offsets = defined @ np.eye(1, self._tape.size + 1, self._tape.size)[0]
        return stacked_rows([defined[:, :-1]], self._width) - identity_rows(bases, self._width), offsets

    def program(self, bounds: tuple[Array, Array]) -> LinearProgram:
        """Returns the linear program without any cuts. `bounds` on the problem's variables give each M."""
        nlp = self._problem.nlp
        of_terms, rhs = self.term_rows
        big_m = self.supports.program(linear_program_of(nlp), bounds, self._problem.sparsity.cost)
        defining, offsets = self._defining_rows
        columns = self.supports.binary_columns(np.arange(len(self._problem.sparsity.indicator_of)))
        of_pairs, rhs_of_pairs = self._pairs.rows(self._problem, columns, bounds, self._width)
        rhs = np.append(rhs_of_pairs, rhs)
        cost = dense(self._matrix(self._sides[:1]))[0]
        cost[nlp.tape.size : len(big_m.cost)] += big_m.cost[nlp.tape.size :]
        return replace(
            big_m,
            cost=cost,
            matrix=stacked_rows([big_m.matrix, defining, of_pairs, of_terms], self._width),
            row_lower=np.concatenate([big_m.row_lower, -offsets, np.full(len(rhs), -np.inf)]),
            row_upper=np.concatenate([big_m.row_upper, -offsets, rhs]),
            lower=np.concatenate([big_m.lower, *self._lower]),
            upper=np.append(big_m.upper, np.full(self._width - len(big_m.upper), np.inf)),
            integer=None,
        )


def _joined(parts: list[Squares]) -> Squares:
    names = ("epigraphs", "factors", "bases", "denominators", "largest_ratios")
    return Squares(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _on_columns(rows: Array, columns: Array, width: int) -> sparse.csr_array:
    narrow = sparse.csr_array(rows)
    return sparse.csr_array((narrow.data, columns[narrow.indices], narrow.indptr), shape=(len(rows), width))
