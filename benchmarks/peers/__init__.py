"""Each peer at its best. A module imports its peer, so load it only if that is installed."""
