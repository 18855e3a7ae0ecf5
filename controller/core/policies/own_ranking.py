"""HDF's walk in the order of a user's `Ranking`."""

import reprlib
from math import isnan
from typing import Any

import cython

from controller.core.policies.own import Failure, Ranking, TransferView
from controller.core.policies.walks import Hdf


@cython.cclass
class OwnRanking(Hdf):
    """Once the user's function has failed, HDF's rank stands in, so that the tick can end in good order."""

    def __init__(self, ranking: Ranking) -> None:
        super().__init__(None)
        self.sees_ends = True
        self._function: Any = ranking.rank

    def rank_between(
        self, src: str, dst: str, weight: float, size_bytes: float, remaining_bytes: float, release: float
    ) -> float:
        if self.failure is None:
            shown = TransferView(src, dst, weight, size_bytes, remaining_bytes, release)
            try:
                answer = self._function(shown)
            except (Exception, SystemExit) as error:
                self.failure = Failure(self._function, shown, error)
            else:
                if (type(answer) is float and answer == answer) or _is_number(answer):
                    return float(answer)
                cause = f"it returned {reprlib.repr(answer)}, and a rank must be a number"
                self.failure = Failure(self._function, shown, cause)
        return self.rank(weight, size_bytes, remaining_bytes, release)


def _is_number(answer: Any) -> bool:
    try:
        return not isnan(answer)
    except Exception:
        return False
