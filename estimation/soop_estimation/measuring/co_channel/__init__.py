"""Several transmitters in one dwell: every peak, with its first path and its path at each agent."""
