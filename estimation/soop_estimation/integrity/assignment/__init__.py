"""Data association: which peak on a shared frequency is which tower's."""
