"""Many solves: what varies, where they run, and the file that keeps them."""
