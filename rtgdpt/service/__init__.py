"""The running service. docs/architecture.md shows its parts."""
