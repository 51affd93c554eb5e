"""From a calibration to what a search needs of it."""

from typing import NamedTuple

import numpy as np

from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.conditioning import Recipe
from rtgdpt.tracking.extension import guesses
from rtgdpt.tracking.settings import LocatorSettings
from rtgdpt.tracking.subset import KEPT_ENERGY, KEPT_ENERGY_FAST, Subset, choose_reduction, choose_subset
from rtgdpt.tracking.templates import Planes, Templates, joined, subdivided


class Prepared(NamedTuple):
    recipe: Recipe
    planes: Planes
    subset: Subset


def prepare(calibration: Calibration, settings: LocatorSettings) -> Prepared:
    knots = len(calibration.knots_um)
    used = np.linspace(0, knots - 1, min(settings.n_cal or knots, knots)).round().astype(int)
    recipe = Recipe.suited_to(calibration.modes[used, 0], calibration.polarity)
    measured = Templates(recipe.templates(calibration.modes[used]), calibration.knots_um[used])
    if settings.mode == "refine":  # which walks through the planes as they are
        planes = joined([measured])
    else:
        measured = subdivided(measured)
        planes = joined([measured, *guesses(measured)])
    templates = measured.modes[:, 0]
    reduction = choose_reduction(templates, KEPT_ENERGY_FAST if settings.mode == "fast" else KEPT_ENERGY)
    n_sub = settings.n_sub or calibration.n_sub
    return Prepared(
        recipe, planes, choose_subset(templates, n_sub, reduction, planes.modes[planes.guessed, 0])
    )
