import time


def next_frame(camera, patience_s=30):
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        if frame := camera.read(0.1):
            return frame
    raise AssertionError(f"{camera.name} gave no frame")
