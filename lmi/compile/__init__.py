"""From a declaration to sparse cones, and back."""
