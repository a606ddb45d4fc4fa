"""From plots to tracks. The tracker works in metres and seconds, and never sees a sample.

Each source of evidence has a tracker of its own, which is put together from four roles: initiate,
associate, update and score. Their confirmed tracks are fused into one numbered track for each
target. See Blackman and Popoli, Design and Analysis of Modern Tracking Systems (1999).
"""
