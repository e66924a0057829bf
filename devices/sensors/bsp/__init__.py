"""Body-surface potentials: the device, its ActiView connection and its electrode layout."""
