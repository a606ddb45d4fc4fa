"""The files that a run leaves, written so that a crash leaves them readable."""
