"""From points to cells."""
