"""Messages, the graph of stages, and the processes and links that run it. It knows no radar."""
