"""General Defocusing Particle Tracking: arrays in, arrays out."""
