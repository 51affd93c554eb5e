"""How well the templates will serve between their planes, judged by predicting each from its neighbours."""

import numpy as np

from rtgdpt.tracking.scan.images import Images, Points, blur, energy

DEPTH_SHARE, ENERGY_SHARE = 0.7, 1 / 8
"""Leaving a plane out doubles the step, so a particle between two planes sees only so much of the error."""


def errors_between(templates: Images, knots_um: Points) -> tuple[float, Points]:
    """The standard error of depth, which uneven steps of the stage add to, and for each knot the share of the
    image's energy that is missed."""
    images, count = blur(templates, 1.0), len(knots_um)
    if count < 5:
        return 0.0, np.zeros(count)
    depths, shares = np.zeros((2, count - 4))
    for knot in range(2, count - 2):
        around = knot + np.array([-2, -1, 1, 2])
        cubic = np.linalg.inv(np.vander(knots_um[around] - knots_um[knot], increasing=True))
        norms = np.sqrt(energy(images[around]))[:, None, None] + 1e-30
        value, slope = np.tensordot(cubic[:2], images[around] / norms, 1)
        image = images[knot] / (np.linalg.norm(images[knot]) + 1e-30)
        shapes = np.stack([slope, value, *np.gradient(value)]).reshape(4, -1).T
        terms = np.linalg.lstsq(shapes, image.ravel())[0]
        depths[knot - 2], shares[knot - 2] = terms[0], np.square(image.ravel() - shapes @ terms).sum()
    return DEPTH_SHARE * 1.4826 * float(np.median(np.abs(depths))), ENERGY_SHARE * np.pad(shares, 2, "edge")
