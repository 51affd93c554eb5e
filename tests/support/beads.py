"""A small experiment on disk, made once for the tests of the offline commands."""

from functools import cache

import pandas as pd

from tests.support import synthetic

SHAPE = (160, 224)


@cache
def scan():
    return synthetic.scan((81, 81))[0]


@cache
def calibration():
    return synthetic.calibration()


@cache
def run():
    """Frames at 25 fps, and the truth as a table."""
    frames, truths = synthetic.run(12, SHAPE, count=4)
    tables = [pd.DataFrame(truth).assign(frame=frame) for frame, truth in enumerate(truths)]
    return frames, pd.concat(tables, ignore_index=True)


def write_experiment(folder):
    synthetic.save_stack(folder / "scan.tif", scan())
    synthetic.save_stack(folder / "frames.tif", run()[0])
    run()[1].to_csv(folder / "truth.csv", index=False)
    calibration().save(folder / "model.npz")
