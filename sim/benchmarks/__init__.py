"""Speed, memory and accuracy, measured: `python -m sim.benchmarks`."""
