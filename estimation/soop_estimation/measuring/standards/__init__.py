"""Decoders of known standards. Each turns a snippet into one agent's own impulse response."""
