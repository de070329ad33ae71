"""Dantzig's simplex method, for a linear programme that is solved several times in a slot:

    maximise c x    subject to    A x ≤ b,  x ≥ 0,    where b ≥ 0

So x = 0 is a first vertex. A call to a library's solver would take longer than the whole slot.
"""

import numpy as np

from hetnet_sim.kernels.jit import step
from hetnet_sim.units import Floats, Ints

LEAST_PIVOT = 1e-9
LEAST_GAIN = 1e-11  # of the objective, for a unit of a variable
PIVOTS_A_ROW = 10  # any vertex is feasible, so stopping early costs only some of the objective


@step
def _entering_column(table: Floats) -> int:
    """The variable that raises the objective fastest; −1 at the optimum."""
    best = -1
    steepest = -LEAST_GAIN
    for column in range(table.shape[1] - 1):
        if table[-1, column] < steepest:
            steepest = table[-1, column]
            best = column
    return best


@step
def _leaving_row(table: Floats, column: int) -> int:
    """The constraint that this variable reaches first; of several, that with the largest pivot."""
    best = -1
    nearest = np.inf
    for row in range(len(table) - 1):
        pivot = table[row, column]
        if pivot > LEAST_PIVOT:
            distance = max(table[row, -1], 0.0) / pivot
            if distance < nearest or (distance == nearest and pivot > table[best, column]):
                nearest = distance
                best = row
    return best


@step
def _exchange(table: Floats, row: int, column: int, filled: Ints) -> None:
    """Swap the row's variable with the column's. Most entries are 0, and are skipped."""
    inverse = 1.0 / table[row, column]
    table[row, column] = 1.0
    table[row, -1] = max(table[row, -1], 0.0)
    count = 0
    for place in range(table.shape[1]):
        if table[row, place] != 0.0:
            table[row, place] *= inverse
            filled[count] = place
            count += 1
    for other in range(len(table)):
        factor = table[other, column]
        if other != row and factor != 0.0:
            table[other, column] = 0.0
            for index in range(count):
                table[other, filled[index]] -= factor * table[row, filled[index]]


@step
def maximise(table: Floats, solution: Floats, prices: Floats) -> float:
    """Fill in the `solution` x (n,) and each constraint's dual price (m,). Returns c x.

    `table` is (m + 1, n + 1), and is used up. It holds [[A, b], [−c, 0]].
    """
    rows = len(prices)
    columns = len(solution)
    # Variables are numbered from 0 to n − 1, and the constraints' slacks from n on.
    of_columns = np.arange(columns)
    of_rows = np.arange(columns, columns + rows)
    filled = np.empty(columns + 1, np.int64)
    for _ in range(PIVOTS_A_ROW * rows):
        column = _entering_column(table)
        row = _leaving_row(table, column) if column >= 0 else -1
        if row < 0:
            break
        _exchange(table, row, column, filled)
        entering = of_columns[column]
        of_columns[column] = of_rows[row]
        of_rows[row] = entering

    for column in range(columns):
        solution[column] = 0.0
    for row in range(rows):
        prices[row] = 0.0
        if of_rows[row] < columns:
            solution[of_rows[row]] = max(table[row, -1], 0.0)
    for column in range(columns):
        if of_columns[column] >= columns:
            prices[of_columns[column] - columns] = max(table[-1, column], 0.0)
    return table[-1, -1]
