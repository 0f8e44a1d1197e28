"""Real radios, and recordings that stand in for them."""
