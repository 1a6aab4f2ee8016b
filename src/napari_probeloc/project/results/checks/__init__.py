"""The checks that compare what the product was given twice. `catalogue` lists them, and `finding` defines them."""
