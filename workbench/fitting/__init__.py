"""Parameter estimation: fits values of a diagram by least squares or maximum likelihood."""
