"""The chain's two ends towards other programs: pulses in, detections out."""
