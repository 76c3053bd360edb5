"""Usage logs in, estimates out. Nothing here sees the truth."""
