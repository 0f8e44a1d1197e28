"""Monte Carlo studies: emulated rounds through the real signal path, beside the bounds."""
