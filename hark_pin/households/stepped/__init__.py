"""Any model that scales, known by where one step takes each point of its grids. Private."""
