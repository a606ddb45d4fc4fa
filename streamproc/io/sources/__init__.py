"""Sources that need no other program: a synthetic sea, and a recorder's file."""
