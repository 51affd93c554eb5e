"""`rtgdpt demo`: the real service on the simulated camera, told line by line in the terminal."""
