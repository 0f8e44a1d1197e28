"""Where an agent's fixes go besides the broker. No output can hold up the round loop."""
