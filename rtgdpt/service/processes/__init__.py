"""What all of the service's processes share: their start and end, their records, signals and output."""
