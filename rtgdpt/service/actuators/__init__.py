"""The actuators' processes, and what the service knows of their devices."""
