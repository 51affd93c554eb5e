"""The virtual lab: optics, channel flow and acoustophoresis."""
