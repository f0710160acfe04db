"""Reading files of data: their cells, dates and layouts."""
