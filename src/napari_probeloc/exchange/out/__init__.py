"""This package exports results in the formats that other tools read. `exporting.FORMATS` lists them."""
