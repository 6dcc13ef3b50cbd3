"""The user's table and its columns, in a plain form."""
