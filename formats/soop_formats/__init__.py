"""Files and streams: recordings, sites and observation tables."""
