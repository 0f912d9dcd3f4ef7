"""The presence field, and the walk that makes top-N lists."""
