"""Drawing figures on the terminal, in HTML and in workbooks. It calculates none."""
