"""Models of processes, written as equations."""
