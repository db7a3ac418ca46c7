"""The recheck of points, multipliers and certificates. No solver status enters here."""
