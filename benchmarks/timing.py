"""Timing a job against its baseline in the same run."""

import gc
import subprocess
import sys
import time
import tracemalloc
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    detail: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    def row(self):
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        row = f"| {self.what} | {self.detail} | {value}{self.unit} |"
        if self.at_most is None and self.at_least is None:
            return f"{row} | |"
        bound, word = (self.at_most, "≤") if self.at_least is None else (self.at_least, "≥")
        met = self.value <= bound if self.at_least is None else self.value >= bound
        return f"{row} {word} {bound:g}{self.unit} | {'met' if met else '**missed**'} |"


@dataclass(frozen=True)
class Table:
    """A measured table that stands on a model's own page."""

    page: str
    headers: list
    rows: list
    name: str | None = None  # of its marker, where one benchmark has several tables

    def text(self):
        lines = [self.headers, ["---"] * len(self.headers), *self.rows]
        return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def race(*jobs, repeat=5):
    """Each job's best time. They take turns, so that a busy moment does not favour one."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeat):
        for at, job in enumerate(jobs):
            gc.collect()
            started = time.perf_counter()
            job()
            best[at] = min(best[at], time.perf_counter() - started)
    return best


def versus(ours, baseline):
    return f"{ours:.3g} s against {baseline:.3g} s"


def traced_megabytes(job):
    """The peak of what Python and NumPy allocate during the job."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes(code):
    """The peak resident size of a new process that runs `code`. Linux only."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", code + report], capture_output=True, check=True)
    return int(run.stdout.split()[-1]) * 1024 / 1e6
