"""The paper's experiment through the whole stack: producer, harvesters, ring, tracker, trigger, ZeroMQ."""

import numpy as np

from tests.support import synthetic
from tests.support.service import Service, sample, write_config  # noqa: F401

CENTRAL_THIRD = (33.33, 66.67)
EVERY = 5


def test_the_focusing_trigger_fires(tmp_path, make_rig, sample):  # noqa: F811
    frames, truths = synthetic.run(frames=200, shape=(384, 512), count=20)
    frames, truths = frames[::EVERY], truths[::EVERY]
    assert frames.max() < 4096
    true_fractions = []
    for truth in truths:
        z_um = truth["z_um"][(truth["x_px"] * 0.65 > 25) & (truth["x_px"] * 0.65 < 307)]
        true_fractions.append(np.mean((z_um >= CENTRAL_THIRD[0]) & (z_um <= CENTRAL_THIRD[1])))

    rig = make_rig(frames, padding=8, first_id=65525, short_ids=True, incomplete_every=7)
    features = {"PixelFormat": "Mono12p", "TriggerMode": "On", "TriggerSource": "Line0"}
    trigger = {"name": "focused", "metric": "fraction", "at_least": 0.9}
    trigger |= {"region": {"z_um": CENTRAL_THIRD}, "among": {"x_um": [25, 307]}}
    camera = {"kind": "genicam", "cti": str(rig.cti), "features": features}
    with Service(write_config(tmp_path, sample, camera=camera, trigger=[trigger])) as service:
        service.until(lambda: service.status["state"] == "running")
        for pulse in range(1, len(frames) + 1):
            rig.set(pulses=pulse)
            # On a busy machine a frame may be passed over as stale.
            service.until(lambda: settled(service) >= pulse)  # noqa: B023
        service.stop()

    fired = next(each["frame"] for each in service.heard("trigger") if each["active"])
    assert true_fractions[0] < 0.6
    assert true_fractions[fired] >= 0.8
    assert fired <= np.argmax(np.array(true_fractions) >= 0.95) + 3
    status = service.status
    assert (status["camera_losses"]["incomplete"], status["camera_losses"]["missing"]) == (
        len(frames) // 7,
        0,
    )


def settled(service):
    status = service.ask("status")
    return status["frames_processed"] + sum(status["camera_losses"].values())
