"""The live page: a process of its own that follows the service and serves a browser."""
