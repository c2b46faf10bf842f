"""The HTML pages: the client's report and the comparison of methods."""
