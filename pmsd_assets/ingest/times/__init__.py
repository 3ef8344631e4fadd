"""Text to points in time and to durations, and telling columns of them from others."""
