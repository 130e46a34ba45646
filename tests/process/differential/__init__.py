"""Tests that send the same commands to a real Redis and to a cluster, and compare the replies."""
