"""A group's Clifford and Rz layer, plain and controlled, and steps joined into circuits."""
