"""The folder that `crossloop design` writes: diagrams, settings and the report."""
