"""A law's outcomes as the paths through a network, which a walk counts or samples."""
