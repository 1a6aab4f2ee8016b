"""This package reads where a probe's recorded sites lie on its shanks, from a part number or a file."""
