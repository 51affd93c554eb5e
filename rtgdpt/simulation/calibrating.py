"""The calibration that a user would get from a scenario's focus scan."""

from rtgdpt.simulation.renderer import Renderer
from rtgdpt.simulation.scan import Scan
from rtgdpt.simulation.settings import Scenario
from rtgdpt.tracking.calibration import Calibration


def simulated_calibration(scenario: Scenario) -> Calibration:
    from rtgdpt.tracking.calibrate import survey

    scan = Scan(Renderer(scenario))
    return survey(
        list(scan),
        scan.stage_um,
        pixel_size_um=scan.pixel_size_um,
        refractive_index=scenario.optics.refractive_index,
    ).calibration()
