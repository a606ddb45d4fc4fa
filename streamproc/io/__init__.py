"""The ends of a chain: sources, live streams, sinks, and the files that they read and write."""
