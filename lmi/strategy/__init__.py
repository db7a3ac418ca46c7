"""Try solvers, forms and units in turn, until an answer or a certificate passes the recheck."""
