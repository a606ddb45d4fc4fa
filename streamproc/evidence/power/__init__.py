"""The evidence of power: each bin's power over a clutter map, summed along paths that may be fast.

It shows what has no clear Doppler, such as a person, or a car whose Doppler is folded many times.
"""
