"""The linear algebra behind the structured routes."""
