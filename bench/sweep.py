"""Finds the cheapest settings at which a contender reaches each recall."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass

from bench.contender import Ladder
from bench.host import Host
from bench.workload import Workload, digest

EFFORT_TOLERANCE = 1.05
# A ladder that was this close to the best in the sweep is timed too, as the sweep's clock is rough.
CLOSE_CALL = 1.25
# A ladder is given up once a query takes this long, plus this much for each stored value: by then a
# brute-force scan is several times faster.
SLOWEST_QUERY = 2.5e-3
SLOWEST_PER_VALUE = 1e-10


@dataclass(frozen=True)
class Setting:
    ladder: Ladder
    effort: int
    recall: float
    seconds: float


def miss(setting: Setting) -> float:
    return max(1 - setting.recall, 1e-5)


@dataclass(frozen=True)
class Bracket:
    """Settings on either side of a target, or the least setting twice if that passes it."""

    below: Setting
    above: Setting
    target: float

    def share(self) -> float:
        if self.below is self.above:
            return 1
        whole = math.log(miss(self.below) / miss(self.above))
        return math.log(miss(self.below) / (1 - self.target)) / whole

    def effort(self) -> float:
        return self.below.effort * math.pow(self.above.effort / self.below.effort, self.share())

    def seconds(self) -> float:
        return self.below.seconds + (self.above.seconds - self.below.seconds) * self.share()


class Sweep:
    """Recall on all test queries at any setting, remembered beside the cached index."""

    def __init__(self, host: Host, workload: Workload, k: int) -> None:
        self.host, self.workload, self.k = host, workload, k
        self.path = host.folder / f"recall-{digest(workload.test)}-{k}.json"
        self.known: dict[str, list[float]] = {}
        if self.path.exists():
            self.known = json.loads(self.path.read_text())
        self.tried: list[Setting] = []

    def at(self, ladder: Ladder, effort: int) -> Setting:
        key = ladder.describe(effort)
        if key not in self.known:
            found, seconds = self.host.call("answer", self.workload.test, self.k, ladder, effort)
            self.known[key] = [self.workload.recall(found, self.k), seconds]
            self.path.write_text(json.dumps(self.known))
        self.tried.append(Setting(ladder, effort, *self.known[key]))
        return self.tried[-1]

    def bracket(self, ladder: Ladder, target: float, give_up_seconds: float) -> Bracket | None:
        """Double the effort until the target is passed."""
        below = above = self.at(ladder, ladder.low)
        while above.recall < target:
            levelled = below.effort > 32 * ladder.low and miss(above) > 0.97 * miss(below)
            if above.effort >= ladder.high or levelled or above.seconds > give_up_seconds:
                return None
            below, above = above, self.at(ladder, min(ladder.high, 2 * above.effort))
        return Bracket(below, above, target)

    def narrow(self, bracket: Bracket) -> Setting:
        """Close in on the target until the effort is within a few percent of the least."""
        below, above, target = bracket.below, bracket.above, bracket.target
        while above.effort > below.effort + 1:
            guess = Bracket(below, above, target).effort()
            if above.effort <= guess * EFFORT_TOLERANCE:
                break
            effort = min(max(math.ceil(guess * 1.02), below.effort + 1), above.effort - 1)
            middle = self.at(above.ladder, effort)
            below, above = (below, middle) if middle.recall >= target else (middle, above)
        return above

    def settings(self, target: float) -> list[Setting]:
        """Return the settings worth timing for a target; none if it is out of reach."""
        brackets: list[Bracket] = []
        slowest = SLOWEST_QUERY + SLOWEST_PER_VALUE * self.workload.base.size
        best = math.inf
        for ladder in self.host.contender.ladders(self.k, len(self.workload.base)):
            give_up = min(CLOSE_CALL * best, slowest * len(self.workload.test))
            if bracket := self.bracket(ladder, target, give_up):
                brackets.append(bracket)
                best = min(best, bracket.seconds())
        return [self.narrow(b) for b in brackets if b.seconds() <= CLOSE_CALL * best]

    def best_recall(self) -> float:
        return max(setting.recall for setting in self.tried)
