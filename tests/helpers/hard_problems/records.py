"""The best feasible fares known for each model, which a folder can keep between runs."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from tests.helpers.hard_problems.programme import MODELS, PROFIT

# A rival must be feasible more strictly than an answer, or it could win on the tolerance.
RIVAL_TOLERANCE = 1e-10


def digest(content):
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


class Records:
    def __init__(self, programme, case, folder=None):
        self.programme = programme
        self.objectives, self.fares = {}, {}
        self.effort = 0  # of the most thorough multistart so far
        self.probed = set()  # the answers that have been searched around
        # The name changes with the problem, so a changed generator meets no stale file.
        name = f"{case.seed}-{digest([case.scenario, case.instance.digest])}.json"
        self.path = folder and Path(folder) / name
        self.read()

    def offer(self, fares):
        """Check these fares for every model, and keep them where they are the best so far."""
        assessment = self.programme.assess(self.programme.sums.at(fares))
        for model in (*MODELS, PROFIT):
            objective = assessment.objectives[model]
            better = objective > self.objectives.get(model, -np.inf)
            if better and not assessment.broken(model, RIVAL_TOLERANCE):
                self.objectives[model], self.fares[model] = float(objective), fares
        return assessment

    def read(self):
        """Only fares are stored, and they are checked again."""
        if self.path and self.path.exists():
            stored = json.loads(self.path.read_text())
            self.effort = max(self.effort, stored["effort"])
            self.probed.update(stored["probed"])
            for fares in stored["fares"].values():
                self.offer(np.array(fares))

    def write(self):
        if not self.path:
            return
        self.read()  # another run may have raised the bar meanwhile
        fares = {model: own.tolist() for model, own in self.fares.items()}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(f".{os.getpid()}")
        draft.write_text(
            json.dumps({"effort": self.effort, "probed": sorted(self.probed), "fares": fares})
        )
        draft.replace(self.path)
