"""Changes values in YAML text, and keeps its comments and layout."""
