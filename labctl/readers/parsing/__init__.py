"""Steps that several formats share: finding headings, numbers, times and bad values."""
