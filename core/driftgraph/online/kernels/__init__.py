"""The compiled per-sample loop. No kernel uses fast-math, so results repeat bit for bit."""
