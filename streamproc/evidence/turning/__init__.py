"""The evidence under an antenna that turns. Each pass of the beam over a target is one plot.

The circle is worked through an arc at a time, and the clutter is learnt by sector.
"""
