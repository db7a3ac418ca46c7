"""The parts of the report. Each gives HTML in which everything that comes from a user is escaped."""
