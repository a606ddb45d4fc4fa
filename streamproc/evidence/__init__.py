"""The sources of evidence: stages that turn a detector's scores and echoes into plots."""
