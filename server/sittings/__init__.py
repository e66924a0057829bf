"""Who is seated, and all that belongs to them."""
