"""The likelihood on plain arrays: a low-rank part and a sparse remainder, joined by Woodbury's identity."""
