"""Local scoring at one λ: the outer loop around sparse backfitting."""

from collections.abc import Callable

from pyspam._fit.likelihood import Likelihood
from pyspam._fit.solver.convex import minimise
from pyspam._fit.solver.fixed_point import find_fixed_point
from pyspam._fit.solver.least_squares import LeastSquaresSolver
from pyspam._fit.solver.state import Convergence, Iterate, Penalty
from pyspam._kernels.working_set import LEAST_SCALE


class LocalScoring:
    """Takes an iterate to the solution, within `tol` and `max_sweeps`.

    Attributes
    ----------
    least_squares : LeastSquaresSolver
    least_scale : float
        The least value that violations are measured against.
    """

    def __init__(self, data: Likelihood, tol: float, max_sweeps: int) -> None:
        self.least_squares = LeastSquaresSolver(data)
        self.least_scale = LEAST_SCALE * self.least_squares.spread + 1e-300
        self._tol = tol
        self._max_sweeps = max_sweeps

    def converge(
        self, iterate: Iterate, penalty: Penalty, admit_others: Callable[[], bool] | None = None
    ) -> bool:
        """Solve on the working set, and return whether that converged.

        `admit_others` then adds the blocks that should not be zero, and says whether there were
        any. If so, the larger set is solved in turn.
        """
        convergence = Convergence(self._tol, self._tol, self._max_sweeps)
        while True:
            iteration = minimise if iterate.working.is_convex else find_fixed_point
            if not iteration(iterate, penalty, self.least_squares, convergence):
                return False
            if admit_others is None or not admit_others():
                return True
            convergence.restart()
