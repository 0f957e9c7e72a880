"""Solve seeded random hard problems, and check every answer independently.

    python asv_bench/studies/fuzz.py                       10,000 problems
    python asv_bench/studies/fuzz.py --seed 17 --count 1   one of them again
    python asv_bench/studies/fuzz.py --family joint        several graphs; --help lists more

A seed fixes the kind, the size and the data. Each claimed gap is computed again from the
returned precision and dual to 60 digits, or in extended precision for several graphs and for
plain problems beyond 64 variables. Lassos are checked in extended precision too, and a fit that
returns no dual is checked against a finer solve. Exits with 1 if any problem fails.
"""

import argparse
import multiprocessing
import sys
import time
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path

from threadpoolctl import threadpool_limits

import gista

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from family_verdicts import FAMILIES
from verdicts import ACCEPTED, FAILURES

Verdict = tuple[str, str]  # the outcome and its detail


def serve(connection: Connection, family: str) -> None:
    threadpool_limits(1)
    while True:
        seed = connection.recv()
        try:
            connection.send(FAMILIES[family].judge(FAMILIES[family].problem_of(seed), seed))
        except Exception as error:
            connection.send(("crash", repr(error)))


class Worker:
    """A process with one seed at a time, so that a hang or a crash is pinned on that seed."""

    def __init__(self, family: str) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, remote = context.Pipe()
        self.process = context.Process(target=serve, args=(remote, family), daemon=True)
        self.process.start()
        remote.close()

    def begin(self, seed: int, timeout: float) -> None:
        self.seed, self.deadline = seed, time.monotonic() + timeout
        self.connection.send(seed)

    def verdict(self) -> Verdict | None:
        """None while the problem is being solved."""
        try:
            if self.connection.poll():
                return self.connection.recv()
        except (EOFError, ConnectionError):
            self.stop()
            return "crash", f"exit code {self.process.exitcode}"
        if time.monotonic() < self.deadline:
            return None
        self.stop()
        return "hang", "no answer in time"

    def stop(self) -> None:
        self.process.kill()
        self.process.join()


def verdicts(family: str, seeds: range, jobs: int, timeout: float) -> Iterator[tuple[int, Verdict]]:
    waiting = list(reversed(seeds))
    idle: list[Worker] = []
    busy: list[Worker] = []
    while waiting or busy:
        while waiting and len(busy) < jobs:
            busy.append(idle.pop() if idle else Worker(family))
            busy[-1].begin(waiting.pop(), timeout)
        wait([worker.connection for worker in busy], timeout=1)
        for worker in list(busy):
            if verdict := worker.verdict():
                yield worker.seed, verdict
                busy.remove(worker)
                if worker.process.is_alive():
                    idle.append(worker)
    for worker in idle:
        worker.stop()


def print_table(counts: Counter[tuple[str, str]]) -> None:
    outcomes = ACCEPTED + FAILURES
    kinds = sorted({kind for kind, _ in counts})
    rows = [[kind.replace("_", " "), *(counts[kind, name] for name in outcomes)] for kind in kinds]
    totals = ["all", *(sum(counts[kind, name] for kind in kinds) for name in outcomes)]
    for row in [["kind", *outcomes], ["---"] + ["---:"] * len(outcomes), *rows, totals]:
        print("|", " | ".join(map(str, row)), "|")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--family", choices=FAMILIES, default="plain", help="the model")
    parser.add_argument("--count", type=int, default=10_000, help="number of problems")
    parser.add_argument("--seed", type=int, default=0, help="the first problem's seed")
    parser.add_argument("--jobs", type=int, default=2, help="number of processes")
    parser.add_argument("--timeout", type=float, default=60, help="seconds that count as a hang")
    options = parser.parse_args()
    if min(options.count, options.jobs, options.timeout) <= 0 or options.seed < 0:
        parser.error("--count, --jobs and --timeout must be positive, and --seed not negative")

    seeds = range(options.seed, options.seed + options.count)
    print(f"Seeds {seeds[0]} to {seeds[-1]}, {options.family} problems, {gista.backend} backend\n")
    counts: Counter[tuple[str, str]] = Counter()
    for seed, (outcome, detail) in verdicts(options.family, seeds, options.jobs, options.timeout):
        kind = FAMILIES[options.family].kind_of(seed).__name__
        counts[kind, outcome] += 1
        if outcome in FAILURES or (
            outcome in ("stopped", "undecided") and kind != "beyond_float64"
        ):
            print(f"- seed {seed}, {kind}: {outcome}: {detail}", flush=True)
    print()
    print_table(counts)
    return int(any(outcome in FAILURES for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
