"""Time jaxcens beside its peers, as ratios measured in one run. docs/performance.md sums up what this prints.

Each peer's answers are checked against ours before it is timed, and an absent peer is listed as skipped.
It runs unchanged on whatever device JAX finds.
"""

import argparse
import platform
import subprocess
import tempfile
from pathlib import Path

import jax

import jaxcens as jc
from jaxcens.numerics.compiled import hardware


def main() -> None:
    jc.configure(cache=False)
    from benchmarks import (
        first_answers,
        growth,
        likelihood,
        limits,
        order,
        planning,
        processes,
        reading,
        robust,
        shapes,
    )
    from benchmarks.harness import CORES, Checkouts

    modules = (likelihood, limits, robust, shapes, planning, order, processes, first_answers, growth, reading)
    workloads = {f.__name__: f for module in modules for f in module.WORKLOADS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=f"any of {', '.join(workloads)}; all by default")
    parser.add_argument("--against", metavar="COMMIT", help="also time jaxcens as it was at this commit")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(workloads):
        parser.error(f"unknown workload {unknown.pop()!r}")
    device = "{count} {platform} device(s), {kind}".format_map(hardware.description())
    print(f"JAX {jax.__version__} on {device}; {CORES} cores; Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.against:
            export = ["git", "archive", arguments.against, "jaxcens"]
            archive = subprocess.run(export, cwd=Checkouts.own, stdout=subprocess.PIPE, check=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            Checkouts.earlier = Path(folder)
        for name in arguments.names or workloads:
            workloads[name]()


if __name__ == "__main__":
    main()
