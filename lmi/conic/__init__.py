"""The numeric form of a declaration, its scaling, and the checks of an answer."""
