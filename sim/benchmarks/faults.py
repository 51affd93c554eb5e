"""The fault campaign: the time to the safe command, by kind of fault. It exits 1 if anything went wrong."""

import argparse
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from sim.faults.campaign import START_S, Outcome, draw_episodes, make_sample, run
from sim.faults.kinds import FAULTS

PAIRS, START_UP = "Two at once, from the second", "During start-up"


def _row(name: str, outcomes: list[Outcome], limit: str) -> str:
    times_s = [each.safe_s for each in outcomes if each.safe_s is not None]
    if not times_s:
        return f"| {name} | {len(outcomes)} | | | {limit} |"
    return f"| {name} | {len(outcomes)} | {statistics.median(times_s):.3f} | {max(times_s):.3f} | {limit} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--faults", type=int, default=330, help="How many to draw; a few find nothing to hit."
    )
    arguments = parser.parse_args()
    groups: dict[str, list[Outcome]] = defaultdict(list)
    outcomes = []
    with tempfile.TemporaryDirectory() as name:
        for outcome in run(list(draw_episodes(arguments.seed, arguments.faults)), *make_sample(Path(name))):
            outcomes.append(outcome)
            names = [fault.name for fault in outcome.caused]
            if names:
                groups[START_UP if outcome.episode.start_up else PAIRS if names[1:] else names[0]].append(
                    outcome
                )
            if outcome.complaints or outcome.late_s > 0:
                when = f"start-up {outcome.episode.start_up}, gap {outcome.episode.gap_s:.3f} s"
                print(
                    f"{names}, {when}: {outcome.late_s:.2f} s late",
                    *outcome.complaints,
                    sep="\n",
                    file=sys.stderr,
                )

    print("| Fault | Times | Median, s | Longest, s | Documented, s |\n|---|---|---|---|---|")
    for fault in FAULTS:
        name = fault.name + (
            ", from its return" if fault.cuts_off else "" if fault.limit_s else ", then disarm"
        )
        print(_row(name, groups[fault.name], f"{fault.limit_s or FAULTS[0].limit_s}"))
    print(_row(PAIRS, groups[PAIRS], "the longer one"))
    print(_row(START_UP, groups[START_UP], f"{START_S} from the start"))
    late, wrong = sum(each.late_s > 0 for each in outcomes), sum(bool(each.complaints) for each in outcomes)
    print(
        f"\n{sum(len(each.caused) for each in outcomes)} faults in {len(outcomes)} episodes. Late: {late}. "
        f"With a device left on, something left behind or frames miscounted: {wrong}. "
        f"Left to a hardware watchdog: {sum(each.excused for each in outcomes)}."
    )
    sys.exit(bool(late or wrong))


if __name__ == "__main__":
    main()
