"""Array mathematics shared by the methods."""
