"""The one search for the cheapest method that meets a target."""
