"""What every stage shares: messages, geometry, steering vectors, covariances and null laws."""
