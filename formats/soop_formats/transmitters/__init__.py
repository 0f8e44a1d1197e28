"""Public lists of transmitters, and the choice of a site from one."""
