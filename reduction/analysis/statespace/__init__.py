"""The engine of every other linear class, which works on its sparse state-space matrices."""
