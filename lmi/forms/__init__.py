"""Other forms of a conic problem, with fewer unknowns. Answers are mapped back before they are rechecked."""
