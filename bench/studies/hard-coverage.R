# The coverage of the default bands where the truth has features that 250 rows can hardly show.

by_case(hard_designs, design_coverage)
