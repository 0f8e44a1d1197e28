"""`soopnav scan`: sweep one radio over a site's frequencies, and measure what it hears."""
