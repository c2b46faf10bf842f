"""A structure-oriented filter, which smooths along local dips and stops at faults."""
