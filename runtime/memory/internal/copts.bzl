"""Compiler options for the allocator's own code."""

# Its out-of-line paths are a few dozen instructions, in which a frame pointer shows.
HOT_COPTS = ["-fomit-frame-pointer"]
