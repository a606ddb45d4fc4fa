"""The protocol of the IPIX papers: a real target's bin against the clutter bins."""
