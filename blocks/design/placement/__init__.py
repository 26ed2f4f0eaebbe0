"""Where to put sensors, so that a basis can be reconstructed from them."""
