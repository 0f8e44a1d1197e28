"""`soopnav doctor`: checks a node and says what to fix."""
