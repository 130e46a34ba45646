"""Starts, disturbs and talks to real Redoubt processes. Tests get at it through conftest.py's fixtures."""
