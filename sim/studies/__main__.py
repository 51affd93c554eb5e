"""Run the studies, and put their figures and tables into docs/."""

import argparse
import time
from importlib import import_module
from pathlib import Path

from sim.studies.report import Report, publish

STUDIES = ("parameters", "iterations", "delay", "drop", "trigger")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sim.studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}; default: all")
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works; needs -o")
    parser.add_argument("-o", "--output", type=Path, help="write into this folder instead of docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(STUDIES):
        parser.error(f"there is no study {min(unknown)}; choose from {', '.join(STUDIES)}")
    if arguments.quick and not arguments.output:
        parser.error("the figures of --quick do not belong in docs/; name a folder with -o")

    for name in arguments.names or STUDIES:
        start = time.monotonic()
        report: Report = import_module(f"sim.studies.{name}").study(quick=arguments.quick)
        picture = publish(name, report, arguments.output)
        print(f"## {name}\n\n{report.text}\n\n{picture} ({time.monotonic() - start:.0f} s)\n", flush=True)


if __name__ == "__main__":
    main()
