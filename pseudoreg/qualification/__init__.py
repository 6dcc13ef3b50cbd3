"""The checks that an installed copy makes of itself."""
