"""One reader a format, all yielding the same sparse variants."""
