"""Imports a site from public lists of transmitters: read each, merge them, choose, and report."""
