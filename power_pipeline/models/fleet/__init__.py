"""One network for all sites, which corrects each site's own linear response to day type and weather."""
