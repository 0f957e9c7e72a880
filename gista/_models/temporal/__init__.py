"""A network of effects from each row on the next, beside the network of what they leave over."""
