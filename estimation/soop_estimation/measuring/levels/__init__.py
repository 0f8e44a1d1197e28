"""Signal and noise levels in one radio's snippets, with no second agent."""
