"""Tables as people save them: their layout, columns, units and times."""
