"""The problems written by hand, for the peers and the references. None uses senseloop."""
