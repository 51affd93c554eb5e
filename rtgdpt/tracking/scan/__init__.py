"""From the planes of a focus scan to clean, centred particle images."""
