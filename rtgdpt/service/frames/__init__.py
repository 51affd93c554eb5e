"""From the camera to a result: the grabber, the ring and the worker."""
