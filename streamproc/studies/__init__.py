"""Many runs at once: Monte Carlo comparisons of detectors, and campaigns over recordings."""
