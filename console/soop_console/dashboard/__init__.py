"""The live map: a read-only page that shows what a network publishes."""
