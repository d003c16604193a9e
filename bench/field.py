"""Measure vecmend and its peers in one run, on the same queries and one thread.

Each WORKLOAD is an ann-benchmarks or VIBE HDF5 file, or a folder with base.npy, test.npy,
metric.txt and, if there is a log, log.npy. Writes results.md, with plots and raw figures.
"""

from __future__ import annotations

import argparse
import json
import re
import statistics
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench import peers, report
from bench.contender import Contender
from bench.host import ContenderError, Host
from bench.ours import RecallLadder, Vecmend
from bench.sweep import Setting, Sweep
from bench.workload import Workload, evenly_spaced, load

LONGEST_TIMING = 0.6


@dataclass
class Trial:
    """One setting for a target, and its rates in queries a second, one from each round."""

    entrant: str
    host: Host
    k: int
    target: float
    setting: Setting
    batch: list[float] = field(default_factory=list)
    single: list[float] = field(default_factory=list)

    def time(self, workload: Workload, fewest: int, single: bool) -> None:
        """Time all the test queries, or if that would take long as few as `fewest`."""
        affordable = int(len(workload.test) * LONGEST_TIMING / max(self.setting.seconds, 1e-9))
        picked = evenly_spaced(len(workload.test), max(fewest, affordable))
        queries = workload.test[picked]
        others = workload.log[:2000] if len(workload.log) else workload.base[:2000]
        ladder, effort = self.setting.ladder, self.setting.effort
        rate = self.host.call("rate", queries, others, self.k, ladder, effort, single)
        (self.single if single else self.batch).append(rate)

    def record(self) -> dict[str, Any]:
        return {
            "library": self.entrant,
            "build": self.host.contender.label,
            "uses_log": self.host.contender.uses_log,
            "k": self.k,
            "target": self.target,
            "setting": self.setting.ladder.describe(self.setting.effort),
            "recall": self.setting.recall,
            "batch": self.batch,
            "single": self.single,
        }


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def prepare(host: Host, workload: Workload) -> tuple[list[Trial], dict[str, Any]]:
    """Every library gets its cheapest setting. vecmend also enters as its users call it."""
    name, is_ours = host.contender.name, isinstance(host.contender, Vecmend)
    swept = name + report.HINDSIGHT if is_ours else name
    trials = []
    best_recalls = {}
    for k in report.KS:
        sweep = Sweep(host, workload, k)
        for target in report.TARGETS:
            if is_ours:
                asked = sweep.at(RecallLadder(), round(1000 * target))
                trials.append(Trial(name, host, k, target, asked))
            trials += [Trial(swept, host, k, target, each) for each in sweep.settings(target)]
        best_recalls[str(k)] = sweep.best_recall()
    return trials, {
        "library": host.contender.name,
        "build": host.contender.label,
        "version": host.version,
        "uses_log": host.contender.uses_log,
        "seconds": host.build_costs["seconds"],
        "bytes": host.memory_bytes,
        "best_recall": best_recalls,
    }


def fastest(trials: list[Trial]) -> list[Trial]:
    """Keep each library's fastest setting for each k and target."""
    ordered = sorted(trials, key=lambda trial: statistics.median(trial.batch))
    return list({(t.entrant, t.k, t.target): t for t in ordered}.values())


def time_trials(trials: list[Trial], workload: Workload, timed: int, rounds: int) -> list[Trial]:
    """Within a round the libraries take turns at each target, so that drift hits them alike."""
    trials = sorted(trials, key=lambda trial: (trial.k, trial.target))
    for trial in trials:
        trial.time(workload, timed, single=False)
    trials = sorted(fastest(trials), key=lambda trial: (trial.k, trial.target))
    for round_number in range(rounds):
        say(f"{workload.name}: timing, round {round_number + 1} of {rounds}")
        for trial in trials:
            if round_number > 0:
                trial.time(workload, timed, single=False)
            trial.time(workload, timed, single=True)
    return trials


def measure(
    workload: Workload, contenders: list[Contender], args: argparse.Namespace
) -> dict[str, Any]:
    hosts: list[Host] = []
    trials: list[Trial] = []
    builds = []
    failures = {}
    for contender in contenders:
        say(f"{workload.name}: {contender.label}")
        try:
            hosts.append(Host(contender, workload, args.cache))
            own_trials, build = prepare(hosts[-1], workload)
        except ContenderError as error:
            failures[contender.label] = str(error)
            continue
        trials += own_trials
        builds.append(build)
    trials = time_trials(trials, workload, args.timed, args.rounds)
    for host in hosts:
        host.close()
    return {
        "name": workload.name,
        "metric": workload.metric,
        "shape": workload.base.shape,
        "log": len(workload.log),
        "test": len(workload.test),
        "machine": report.machine(),
        "builds": builds,
        "failures": failures,
        "points": [trial.record() for trial in trials],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="+", type=Path, metavar="WORKLOAD")
    parser.add_argument("--out", type=Path, default=Path("build/bench"))
    parser.add_argument("--cache", type=Path, default=Path(".bench-cache"), help="peers' indexes")
    parser.add_argument("--peers", nargs="*", help="package names (default: all)")
    parser.add_argument("--only", type=re.compile, help="a pattern that a set-up's label must hold")
    parser.add_argument("--no-log-too", action="store_true", help="also run vecmend with no log")
    parser.add_argument("--test", type=int, default=1000, help="test queries to find recall on")
    parser.add_argument("--timed", type=int, default=250, help="the fewest of those to time")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    known = sorted({peer.package for peer in peers.peers()})
    if not set(args.peers or ()) <= set(known):
        parser.error(f"--peers takes some of: {' '.join(known)}")

    args.out.mkdir(parents=True, exist_ok=True)
    for path in args.workloads:
        try:
            workload = load(path, args.test)
        except (OSError, ValueError, KeyError) as error:
            sys.exit(f"{path}: {error}")
        contenders: list[Contender] = [Vecmend()]
        if args.no_log_too:
            contenders.append(Vecmend("vecmend, no log", log=False))
        contenders += [
            peer
            for peer in peers.peers()
            if (args.peers is None or peer.package in args.peers)
            and (args.only is None or args.only.search(peer.label))
            and peer.suits(workload)
        ]
        result = measure(workload, contenders, args)
        (args.out / f"{workload.name}.json").write_text(json.dumps(result, indent=1) + "\n")
        print(report.section(result))
        report.write(args.out)


if __name__ == "__main__":
    main()
