"""The one search for neighbouring sites, which the likelihood, maps, checks and fields all use."""
