"""A seeded campaign of faults against `rtgdpt run`. `make bench ONLY=faults` runs it; Linux only."""
