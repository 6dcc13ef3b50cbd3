"""From the user's table to checked arrays. Only this subpackage knows patsy."""
