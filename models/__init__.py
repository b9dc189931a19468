"""What is optimized: declarations, with no solver calls."""
