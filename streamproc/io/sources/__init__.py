"""Where frames come from, and the head that sends them behind their calibration."""
