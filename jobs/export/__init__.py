"""Write the cube, or a slice of it, for tools that cannot read a store."""
