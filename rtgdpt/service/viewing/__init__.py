"""The service's side of the live view. The page itself is in `rtgdpt.view.live`."""
