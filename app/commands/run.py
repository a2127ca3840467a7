def run() -> None:
    """Simulate a diagram."""
