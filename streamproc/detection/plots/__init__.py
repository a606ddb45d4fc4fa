"""Plot extraction: the crossings of one target in one frame become one plot."""
