"""From frames to plots: normalisation, training cells, the detector and its thresholds."""
