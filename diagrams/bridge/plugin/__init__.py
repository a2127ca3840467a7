"""Blocks for bdsim. This folder is also installed as `crossloop_bdsim.blocks`, where bdsim looks for them."""
