"""From a problem's search to compiled generations, and the driver that runs them."""
