"""Two snippets to one TDOA and one FDOA."""
