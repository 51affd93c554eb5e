"""The message schema and the sockets that carry it."""
