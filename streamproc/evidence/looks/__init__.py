"""Long looks: the detector in force, set on spectra of a tenth of a second or more.

A frame resolves about the width of the sea's spectrum. A boat or a float is only a few hertz wide,
so a longer look sets it against far less of the sea.
"""
