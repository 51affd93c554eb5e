"""The running service: configuration, supervisor, grabber, ring, worker and recorder."""
