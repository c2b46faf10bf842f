"""The viewer: a Bokeh page, served on loopback, that reads or computes only what it shows."""
