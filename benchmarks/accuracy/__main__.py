"""Measures every subject, writes the plots and tables, and exits with 1 if a target is missed."""

import argparse
import importlib
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks.accuracy import duels
from benchmarks.accuracy.measure import measure
from benchmarks.accuracy.report import grouped, job_section, table

LISTS = ["keyed", "numeric", "peers"]
INTRODUCTION = """# Accuracy results

`python -m benchmarks.accuracy` writes this page; [the accuracy guide](../accuracy.md) gives the method.
A cell is the root-mean-square error, then how often the 95% interval held the truth, over {seeds:,} seeds.
Bytes are the mean serialised size on the input that takes most.
It took {seconds:.0f} CPU-seconds on {machine} ({cores} cores), Python {python}, numpy {numpy}, datasketches {peer}.
"""


def duel_sections(seeds):
    distinct, misses = duels.distinct_duel(seeds)
    header = ["Sketch", "Registers", "Bytes", "Error", "Error at UltraLogLog's bytes"]
    rows = [[name, f"{m:,}", f"{size:,.0f}", f"{error:.2%}", f"{same:.2%}"] for name, m, size, error, same in distinct]
    sections = [f"## {duels.KEYS:,} distinct keys after a merge of four parts\n\n{table(header, rows)}"]
    rows = [[skew, f"{least:,.0f}", f"{median:,.0f}"] for skew, least, median in duels.frequency_duel(seeds)]
    header = ["Zipf exponent", "CountMin's mean error", "CountSketch's mean error"]
    return [*sections, f"## Count-Min and Count Sketch with the same counters\n\n{table(header, rows)}"], misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--lists", nargs="+", default=LISTS, choices=LISTS, help="which modules' subjects to run")
    parser.add_argument("--only", default="", help="run only the subjects whose job or name contains this")
    parser.add_argument("--out", type=Path, help="docs/accuracy for a full run, else .sketchstream/accuracy")
    options = parser.parse_args()
    whole = options.lists == LISTS and not options.only
    folder = options.out or Path("docs/accuracy" if whole and options.seeds >= 1000 else ".sketchstream/accuracy")
    folder.mkdir(parents=True, exist_ok=True)

    results = []
    for name in options.lists:
        for subject in importlib.import_module(f"benchmarks.accuracy.{name}").SUBJECTS:
            if options.only in f"{subject.job} {subject.name}":
                began = time.process_time()
                results += measure(subject, options.seeds)
                print(f"{subject.job}: {subject.name}, {time.process_time() - began:.1f} s", flush=True)
    sections, misses = duel_sections(options.seeds) if whole else ([], [])
    misses += [result.miss for result in results if result.miss]
    sections += [job_section(job, found, folder) for job, found in grouped(results, lambda r: r.subject.job).items()]

    verdict = "\n".join(f"- Out of bounds: {miss}." for miss in misses) or "Bytes are counted as serialised."
    introduction = INTRODUCTION.format(
        seeds=options.seeds,
        machine=platform.machine(),
        cores=os.cpu_count(),
        python=platform.python_version(),
        numpy=version("numpy"),
        peer=version("datasketches"),
        seconds=time.process_time(),
    )
    (folder / "results.md").write_text("\n".join([introduction, verdict + "\n", *sections]), encoding="utf-8")
    print(f"{verdict}\nSee {folder / 'results.md'}")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
