"""How lifetimes are distributed: error laws, links, and the families built from them."""
