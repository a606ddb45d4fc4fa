"""Work spread over many recordings and many machines."""
