"""What a trial stores, as values. An arm is its position in the design's list."""
