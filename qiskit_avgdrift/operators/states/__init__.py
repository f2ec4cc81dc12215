"""The user's state or sector, its preparation, and the search for a state to start from."""
