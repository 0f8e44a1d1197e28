"""A round's recordings to a fix: measuring and solving, joined."""
