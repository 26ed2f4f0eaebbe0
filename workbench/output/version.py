"""The version of senseloop, which result files name."""

VERSION = "0.1.0"
