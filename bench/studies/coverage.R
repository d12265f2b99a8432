# The coverage of the default bands on each design.

by_case(designs, design_coverage)
