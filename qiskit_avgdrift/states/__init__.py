"""The inputs on which an error target must hold, and the moments of blocks in them."""
