"""Long coherent looks: spectra of 0.1 to 0.5 s of every bin, as likelihood ratios."""
