"""Files: image stacks, tables and settings."""
