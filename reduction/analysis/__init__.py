"""Gramians, norms and the certificate."""
