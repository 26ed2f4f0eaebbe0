"""Block diagrams for state estimation in process plants."""
