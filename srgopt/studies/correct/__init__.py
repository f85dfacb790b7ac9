"""`correct`: the smallest change that certifies a point."""
