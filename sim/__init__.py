"""Studies, benchmarks and test equipment. Not installed."""
