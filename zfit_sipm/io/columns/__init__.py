"""What every format gives: named columns in chunks, and formulas on them."""
