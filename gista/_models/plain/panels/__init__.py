"""The column solver for a W that outgrows the cache: in float32 tiles, swept by panels."""
