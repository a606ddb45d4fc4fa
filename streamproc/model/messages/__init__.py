"""What the stages of a radar chain say to each other. Importing this makes every kind known."""

from streamproc.model.messages import batches, events, outside, setup

__all__ = ["batches", "events", "outside", "setup"]
