"""Streaming genes through the test into a results file."""
