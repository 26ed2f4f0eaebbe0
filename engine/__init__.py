"""What a block is, and how a diagram of blocks is read, checked, compiled and run."""
