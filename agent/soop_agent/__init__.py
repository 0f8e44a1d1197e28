"""The node: its radio, its round loop and its outputs."""
