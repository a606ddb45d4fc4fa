"""From the crossings of a threshold to plots, and from plots to the rows that report them."""
