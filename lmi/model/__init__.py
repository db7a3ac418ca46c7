"""What users write: declarations, helpers and problems, and how they are printed."""
