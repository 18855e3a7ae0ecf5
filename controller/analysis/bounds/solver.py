"""A linear or integer program, written a term at a time and minimised by HiGHS."""

import math
import threading
from collections.abc import Iterable
from dataclasses import dataclass

import highspy

from controller.errors import RunError


@dataclass(frozen=True)
class Solution:
    bound: float
    """No solution of an integer program costs less. Minus infinity if time ran out before that was known."""
    cost: float
    values: list[float]
    """The best solution found. Empty if there was none."""
    prices: list[float]
    """For each constraint of an LP, what one more unit of its limit would save."""
    optimal: bool


class Program:
    def __init__(self) -> None:
        self._costs: list[float] = []
        self._floors: list[float] = []
        self._ceilings: list[float] = []
        self._whole: list[bool] = []
        self._limits: list[float] = []
        self._starts = [0]
        self._columns: list[int] = []
        self._factors: list[float] = []

    def variable(self, floor: float, ceiling: float, *, cost: float = 0.0, whole: bool = False) -> int:
        self._costs.append(cost)
        self._floors.append(floor)
        self._ceilings.append(ceiling)
        self._whole.append(whole)
        return len(self._costs) - 1

    def at_most(self, terms: Iterable[tuple[int, float]], limit: float) -> int:
        """Require that the sum of variable x factor is at most `limit`. Return the constraint's number."""
        for column, factor in terms:
            self._columns.append(column)
            self._factors.append(factor)
        self._starts.append(len(self._columns))
        self._limits.append(limit)
        return len(self._limits) - 1

    def minimise(self, time_limit_seconds: float) -> Solution:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", max(time_limit_seconds, 0.0))
        highs.setOptionValue("mip_rel_gap", 1e-9)
        highs.setOptionValue("mip_abs_gap", 0.0)
        if not any(self._whole):
            highs.setOptionValue("solver", "ipm")  # Five times as quick as simplex on these programs.
        highs.passModel(self._model())
        # On a thread of its own, so that Ctrl-C need not wait for the time limit.
        solving = threading.Thread(target=highs.run, daemon=True)
        solving.start()
        solving.join()

        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
            raise RunError(f"the solver gave up: {highs.modelStatusToString(status)}")
        return Solution(
            info.mip_dual_bound,
            info.objective_function_value,
            list(solution.col_value) if solution.value_valid else [],
            [max(0.0, -dual) for dual in solution.row_dual] if solution.dual_valid else [],
            status == highspy.HighsModelStatus.kOptimal,
        )

    def _model(self) -> highspy.HighsLp:
        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = len(self._costs), len(self._limits)
        model.col_cost_, model.col_lower_, model.col_upper_ = self._costs, self._floors, self._ceilings
        model.row_lower_, model.row_upper_ = [-math.inf] * len(self._limits), self._limits
        matrix = model.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = self._starts, self._columns, self._factors
        if any(self._whole):
            kinds = highspy.HighsVarType
            model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in self._whole]
        return model
