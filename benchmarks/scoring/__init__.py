"""The parts of the scoreboard, which `benchmarks/score.py` runs."""
