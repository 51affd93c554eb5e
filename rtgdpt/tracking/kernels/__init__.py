"""The compiled inner loops. They allocate nothing and check no bounds; their callers size every array."""
