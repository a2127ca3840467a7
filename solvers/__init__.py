"""From a diagram to its response in time."""
