"""The study that compares detectors by the tracks that the whole chain gives with each."""
