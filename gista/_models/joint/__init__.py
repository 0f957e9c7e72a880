"""Several networks, tied together by a second penalty."""
