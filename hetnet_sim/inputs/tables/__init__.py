"""Files of any format as tables of text, and the numbers and units in them."""
