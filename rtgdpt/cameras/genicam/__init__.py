"""GigE Vision, USB3 Vision and other GenICam cameras, through harvesters and a GenTL producer."""
