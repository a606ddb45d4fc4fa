"""From plots and long looks to tracks: track-before-detect, initiation, association, filtering."""
