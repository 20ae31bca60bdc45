"""Land cover as data: the table of covers, a pixel's fractions of them, and their growing seasons."""
