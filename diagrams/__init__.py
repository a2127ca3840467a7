"""The graph of blocks, its files, its drawing and its bridges to other tools."""
