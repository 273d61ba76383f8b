"""Finding the places where one of the two images cannot be believed."""
