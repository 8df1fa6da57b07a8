"""Results as text, HTML and JSON, with the theory beside them."""
