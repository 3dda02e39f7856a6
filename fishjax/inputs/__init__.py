"""Checks on users' tables and settings, whether they come from files or from Python."""
