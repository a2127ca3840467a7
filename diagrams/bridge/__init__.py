"""The bridge to bdsim. Live diagrams (`live`) and .bd files (`bdfile`) both pass through one list of `parts`."""
