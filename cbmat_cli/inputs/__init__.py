"""Trait tables, gene sets, masks and contig names."""
