"""From settings to an open camera. Each kind is imported when it is asked for."""

from rtgdpt.cameras.protocol import Camera
from rtgdpt.cameras.settings import CameraSettings


def open_camera(settings: CameraSettings) -> Camera:
    """Call it in the process that will read: a GenTL producer cannot cross processes."""
    if settings.kind == "replay":
        from rtgdpt.cameras.replay import ReplayCamera

        return ReplayCamera(settings)
    if settings.kind == "genicam":
        from rtgdpt.cameras.genicam.camera import GenicamCamera

        return GenicamCamera(settings)
    from rtgdpt.cameras.simulated import SimulatedCamera

    return SimulatedCamera(settings)
