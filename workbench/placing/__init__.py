"""`senseloop place`: sensor placement from a table of measurements."""
