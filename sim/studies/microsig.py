"""Our particle images beside those of MicroSIG, the generator that the paper used.

    python -m sim.studies.microsig FOLDER PICTURE.png

FOLDER holds astigmatic/calibration_dark.tif and density/calibration.tif, each a scan of one centred particle.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.settings import load_settings
from rtgdpt.io.stack import open_stack
from rtgdpt.simulation.renderer import Renderer
from rtgdpt.simulation.scan import Scan
from rtgdpt.simulation.settings import Scenario
from sim.studies.measuring import changed
from sim.studies.report import ROOT, table

STACKS = {"focusing": "astigmatic/calibration_dark.tif", "density": "density/calibration.tif"}
Planes = NDArray[np.float64]


def pair(folder: Path, name: str) -> tuple[Planes, Planes]:
    """Their planes and ours, without the background."""
    with open_stack(folder / STACKS[name]) as stack:
        theirs = np.array(list(stack), np.float64)
    scenario = load_settings(ROOT / "config" / "scenarios" / f"{name}.toml", Scenario)
    sensor = {"height_px": theirs.shape[1], "width_px": theirs.shape[2], "read_noise_counts": 0}
    ours = np.array(list(Scan(Renderer(changed(scenario, sensor=sensor, scan={"beads": 1})))), np.float64)
    return theirs - np.median(theirs), ours - np.median(ours)


def similarity(theirs: Planes, ours: Planes) -> Planes:
    """Cm, plane by plane."""
    return np.array([np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(theirs, ours, strict=True)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    try:
        pairs = {name: pair(arguments.folder, name) for name in STACKS}
    except InputError as error:
        parser.error(str(error))

    figure = Figure(figsize=(16, 7), layout="constrained")
    rows = []
    for panels, (name, (theirs, ours)) in zip(
        np.split(figure.subplots(4, 11), 2), pairs.items(), strict=True
    ):
        cm, light = similarity(theirs, ours), ours.sum(axis=(1, 2)) / theirs.sum(axis=(1, 2))
        rows.append(
            (name, f"{np.median(cm):.3f}", f"{cm.min():.3f}", f"{light.min():.2f} to {light.max():.2f}")
        )
        middle = slice(theirs.shape[1] // 2 - 40, theirs.shape[1] // 2 + 41)
        for column, plane in zip(panels.T, np.linspace(0, len(cm) - 1, 11).round().astype(int), strict=True):
            for panel, planes in zip(column, (theirs, ours), strict=True):
                panel.imshow(planes[plane, middle, middle], cmap="gray", vmin=0, vmax=theirs[plane].max())
                panel.set(xticks=[], yticks=[])
            column[0].set_title(f"plane {plane}, Cm {cm[plane]:.2f}", fontsize="small")
        panels[0, 0].set_ylabel("MicroSIG")
        panels[1, 0].set_ylabel("rtgdpt")
    figure.savefig(arguments.picture)
    print(table(("Scenario", "Median Cm", "Lowest Cm", "Total light, ours over theirs"), rows))


if __name__ == "__main__":
    main()
