import numpy as np
import pytest

from rtgdpt.simulation.renderer import Renderer
from tests.support import synthetic

DIRT = {"stuck_beads": 3, "specks": 5, "wall_counts": 300}


@pytest.mark.parametrize(("kind", "sign"), [("darkfield", 1), ("brightfield", -1)])
def test_dirt_stays_still_and_changes_neither_the_flow_nor_the_scan(kind, sign):
    light = {"kind": kind}
    (clean, truth), (soiled, same) = (synthetic.run(3, light=light, dirt=dirt) for dirt in ({}, DIRT))
    added = sign * (soiled.astype(int) - clean)
    assert added.max() > 300
    assert added.min() >= -1
    assert np.abs(added - added[0]).max() <= 1
    assert all(map(np.array_equal, truth, same))
    assert np.array_equal(synthetic.scan(light=light)[0], synthetic.scan(light=light, dirt=DIRT)[0])


def test_the_walls_lie_at_the_channels_sides_and_stuck_beads_are_as_bright_as_particles():
    narrow = {"width_um": 65}  # 100 px
    walls = Renderer(synthetic.scenario((201, 228), channel=narrow, dirt={"wall_counts": 300})).dirt.mean(
        axis=1
    )
    assert sorted(np.argsort(walls)[-2:]) == [50, 150]
    assert walls.max() == pytest.approx(300, rel=0.01)
    renderer = Renderer(synthetic.scenario((256, 4000), channel=narrow, dirt={"stuck_beads": 4}))
    ceiling, floor = (renderer.signal([(200, 128, z_um)]).sum() for z_um in (97.5, 2.5))
    assert 3.9 * ceiling < renderer.dirt.sum() < 4.1 * floor
